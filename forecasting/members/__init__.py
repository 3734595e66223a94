"""The forecasts that are blended: LSTMs, boosted trees and seasonal rules."""
