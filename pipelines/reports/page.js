// Draws a report's plots so that they suit a phone and paper as well as a wide screen.
function drawPlots(plots) {
  const PAPER_WIDTH = 690; // pixels, which fit A4 and Letter
  const LEGEND_ROW = 30; // the part of a plot's height that is meant for its legend
  const isTouched = matchMedia("(hover: none), (pointer: coarse), (max-width: 600px)").matches;
  const boxes = plots.map((_, index) => document.getElementById("plot" + index));
  const heights = plots.map(plot => plot.layout.height);

  // A legend that wraps makes its plot taller, and takes no room from it.
  function fit(index, width) {
    const box = boxes[index];
    const grow = () => {
      const legend = box.querySelector(".legend .bg")?.getBoundingClientRect().height ?? 0;
      const height = heights[index] + Math.max(Math.round(legend) - LEGEND_ROW, 0);
      return height !== box.layout.height && Plotly.relayout(box, {height});
    };
    if (width && width !== box.layout.width) Plotly.relayout(box, {width});
    // A legend is cut to a share of the plot's height, so it may need more than one round.
    for (let round = 0; round < 4 && grow(); round++);
  }

  plots.forEach(({data, layout}, index) => {
    layout.width = boxes[index].clientWidth || PAPER_WIDTH;
    if (isTouched) {
      // A swipe then scrolls the page, and a tap still shows the values.
      layout.dragmode = false;
      for (const key in layout) if (/^[xy]axis/.test(key)) layout[key].fixedrange = true;
    }
    Plotly.newPlot(boxes[index], data, layout, {displayModeBar: false});
    fit(index);
  });

  let isPrinting = false;
  const fitAll = () => boxes.forEach((box, index) => fit(index, isPrinting ? PAPER_WIDTH : box.clientWidth));
  addEventListener("resize", fitAll);
  addEventListener("beforeprint", () => { isPrinting = true; fitAll(); });
  addEventListener("afterprint", () => { isPrinting = false; fitAll(); });
}
