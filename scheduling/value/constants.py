"""Every setting of the cost-to-go and of the controller, with its unit and its reason.

None is in kW or in money, so that scaling a site's powers or prices scales its result.
"""

from datetime import timedelta

# The lattice of net load.

# Sample paths of the forecast. Fewer leave the 2% tail, which sets a month's peak, to chance.
SAMPLE_PATHS = 400
# The lattice's state is the forecast error, averaged over this many hours. From 3 to 8 the bills hardly move.
ERROR_MEMORY_HOURS = 6.0
# Its nodes, in standard deviations. They reach further up, since a peak is set by a high load.
NODE_SCORES = (-1.7, -0.7, 0.35, 1.4, 2.4)
# Gauss-Hermite points for a step's own noise. More points or nodes gave the same bills.
NOISE_POINTS = 3
# Values that come with no spread are still taken to be off by this share, or nothing would be held back.
ASSUMED_ERROR = 0.1
# Under a demand charge the forecast's errors are widened by this share. A peak is set by a rare, large error,
# and the paths' 80% band of the day's peak holds fewer than 80% of the real ones.
PEAK_WIDENING = 0.2

# The days past the forecast's horizon.

# How many past days stand for them: enough for a month's hardest day, and few enough to follow the season.
RECENT_DAYS = 42
# Weekdays are pooled where their median loads differ by less than this share.
ALIKE_WEEKDAYS = 0.15
# The chance that the month's later days need no higher peak, whatever the forecast and the past days say.
# Without it a peak that seems sure to come is free, and is set at once, on the faith of one forecast.
MILD_MONTH_CHANCE = 0.02
# How far past the horizon storage is valued if it holds more than a day of the load.
LONG_STORAGE_SPAN = timedelta(days=7)
# Past the plan's own steps, one step in this many minutes is taken. Quarter-hours throughout gained nothing.
LOOK_AHEAD_MINUTES = 60
# Energy left at the very end is worth this share of the last day's cheapest supply, so that it is used first.
TERMINAL_SHARE = 0.9

# The grids of the state. Finer ones gave the same bills, and coarser ones higher.

STORAGE_POINTS = 33  # of the batteries' state of charge, where it is the only state
SHARED_STORAGE_POINTS = 17  # where it shares the table with an import limit or with hydrogen
LONG_STORAGE_POINTS = 5  # of hydrogen
LIMIT_POINTS = 14  # of the import limit, from what a mild month needs upwards
LOWER_LIMIT_SHARES = (0.0, 0.8, 0.9)  # of that need: further points, while the month's peak is below them
# Points crowd towards an empty store and the present peak, by this power, as the cost-to-go bends most there.
CROWDING = 1.5
# The most values in a table, which is 40 MB in memory. A longer plan is followed by its marginal values.
MOST_TABLE_VALUES = 5_000_000
# The most unit commitments that an island's step is tried with.
MOST_COMMITMENTS = 6
# A start's price is spread over this many hours of running, since the table holds no commitment.
RUN_HOURS = 4.0

# Prices that stand for something other than money.

# The value of lost load, in dearest prices. It is what makes storage keep a reserve behind a weak line.
LOST_LOAD_PRICES = 50.0
# Ties go to fuller storage under a demand charge, against a surprise peak, and else to emptier, for surprise
# sun. So holding a kWh for a day earns or costs this share of the cheapest price.
HOLDING_REWARD = 1e-3
# Stored energy is worth at least this share of the dearest price, so that none is thrown away.
LEAST_VALUE = 1e-4
# Equipment that follows the plan values energy this share higher below the plan, and lower above it.
PLAN_PREFERENCE = 0.01
