"""The same prices from explicit differences in NumPy, and from QuantLib."""

import numpy as np
from options import OPTIONS

RATE = 0.05


def differences(clock, option, n):
    found = clock.repeating(lambda: _explicit(OPTIONS[option], n, 2 if option == "call" else 5))
    return {"error": abs(found / OPTIONS[option].right - 1)}


def _explicit(case, n, samples):
    """A monotone scheme in log prices, with ``samples`` volatilities on each side of their box."""
    h, span = 2 / n, case.times[0]
    prices = 40 * np.exp(np.linspace(-1, 1, n + 1))
    # The payoff's means over the cells tame its kinks.
    shifts = np.exp(((np.arange(6) + 0.5) / 6 - 0.5) * h)
    grids = (np.array(np.meshgrid(prices * p, prices * q)) for p in shifts for q in shifts)
    u, side = sum(map(case.start, grids)) / 36, np.linspace(0.3, 0.5, samples)
    pairs = [(a, b) for a in side for b in side if {a, b} & {0.3, 0.5}]
    steps = int(span / (1.8 * h * h)) + 1
    for _ in range(steps):
        inner, east, west = u[1:-1, 1:-1], u[2:, 1:-1], u[:-2, 1:-1]
        north, south = u[1:-1, 2:], u[1:-1, :-2]
        ux, uy = (east - west) / (2 * h), (north - south) / (2 * h)
        xx, yy = (east + west - 2 * inner) / h**2, (north + south - 2 * inner) / h**2
        xy = ((u[2:, 2:] + u[:-2, :-2] - 2 * inner) / h**2 - xx - yy) / 2
        xy, xx, yy, best = np.maximum(0.3 * xy, 0.5 * xy), xx - ux, yy - uy, -np.inf
        for a, b in pairs:
            best = np.maximum(best, a * a / 2 * xx + b * b / 2 * yy + a * b * xy)
        inner += span / steps * (best + RATE * (ux + uy - inner))
    return u[n // 2, n // 2]


def quantlib(clock, option, grid):
    """Its ADI engines. ``grid`` counts the steps in time and along the two axes."""
    import QuantLib as ql

    today, days, (steps, nx, ny) = ql.Date(1, 1, 2025), ql.Actual360(), grid
    ql.Settings.instance().evaluationDate = today

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))

    def spot(value):
        return ql.QuoteHandle(ql.SimpleQuote(value))

    def heston():
        variance = 0.0175, 1.5768, 0.0398, 0.5751, -0.5711
        model = ql.HestonModel(ql.HestonProcess(flat(0), flat(0), spot(100), *variance))
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
        put = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 360))
        put.setPricingEngine(ql.FdHestonVanillaEngine(model, steps, nx, ny))
        return put.NPV()

    def american():
        volatility = ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, days)
        asset = ql.BlackScholesMertonProcess(
            spot(40), flat(0), flat(RATE), ql.BlackVolTermStructureHandle(volatility)
        )
        payoff = ql.MinBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 40))
        put = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 180))
        put.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(asset, asset, 0.5, nx, ny, steps))
        return put.NPV()

    found = clock.repeating(heston if option == "heston" else american)
    return {"error": abs(found / OPTIONS[option].right - 1)}
