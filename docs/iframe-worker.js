// A page that is opened as a file may not start a web worker, so the search runs in a hidden frame instead.
// The theme knows such a stand-in by the names of this file and of its class.
if (location.protocol === "file:") {
  window.Worker = window.IFrameWorker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), {hidden: true, srcdoc: ""});
      this.scope = new Promise(resolve => frame.onload = () => {
        const scope = frame.contentWindow;
        scope.postMessage = data => this.dispatchEvent(new MessageEvent("message", {data}));
        const script = Object.assign(scope.document.createElement("script"), {src: url});
        script.onload = () => resolve(scope);
        scope.document.body.append(script);
      });
      document.body.append(frame);
    }

    postMessage(data) {
      this.scope.then(scope => scope.dispatchEvent(new MessageEvent("message", {data})));
    }
  };
}
