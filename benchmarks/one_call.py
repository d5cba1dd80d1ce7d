"""``solve_to_tolerance`` as a user types it, and what the user would otherwise run."""

import numpy as np
import shapely
import textbook
from problems import CASES
from scipy import sparse
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator
from scipy.sparse.linalg import spsolve

MOST_SECONDS = 120
ONE_CALL = {
    "call": CASES["A call under uncertain volatility"],
    "butterfly": CASES["A butterfly, sup"],
    "heston": CASES["A put in Heston's model"],
    "american": CASES["An American put on the lesser of two assets"],
    "put": textbook.american_put(),
    "household": textbook.household(),
    "household with a maximizer": textbook.household(lambda x, u, slope, bend: slope[0] ** -0.5),
    "maze": textbook.maze(),
    "refraction": textbook.refraction(),
}


def relative_error(option, found):
    right = ONE_CALL[option].right
    return {"error": float(np.abs(np.subtract(found, right)).max() / np.abs(right).max())}


def ours(clock, option, rtol):
    case = ONE_CALL[option]
    solution = clock.repeating(lambda: case.solved(rtol=rtol, max_seconds=MOST_SECONDS))
    return relative_error(option, solution(case.at))


def upwind_household(clock, option, n):
    return relative_error(option, clock.repeating(lambda: _household(n)))


def _household(n):
    """Policy iteration with upwind differences, on n cells of wealth that are graded by a cube."""
    wealth, income = 100 * np.linspace(0, 1, n + 1) ** 3, np.linspace(0.5, 1.5, n // 10 + 1)
    width, step = np.diff(wealth)[:, None], income[1] - income[0]
    drift = 0.1 * (1 - income) / step
    noise = np.maximum(0.00245 / step**2, np.abs(drift) / 2)
    rise, fall = (noise + drift / 2)[:-1], (noise - drift / 2)[1:]
    rise[0] = fall[-1] = 2 * 0.00245 / step**2  # reflection
    shocks = sparse.kron(sparse.identity(n + 1), sparse.diags([fall, rise], [-1, 1]))
    earnings = income + 0.03 * wealth[:, None]
    u, stride = -20 / earnings, len(income)
    while True:
        wanted = np.maximum(np.diff(u, axis=0) / width, 1e-12) ** -0.5
        saving = np.zeros_like(u)
        saving[1:] = np.minimum(earnings[1:] - wanted, 0)
        saving[:-1] = np.where(earnings[:-1] > wanted, earnings[:-1] - wanted, saving[:-1])
        down, up = np.maximum(-saving[1:], 0) / width, np.maximum(saving[:-1], 0) / width
        rates = shocks + sparse.diags([down.ravel(), up.ravel()], [-stride, stride])
        matrix = sparse.diags(0.05 + rates @ np.ones(u.size)) - rates
        before, u = u, spsolve(matrix.tocsc(), (-1 / (earnings - saving)).ravel()).reshape(u.shape)
        if np.abs(u - before).max() < 1e-6:
            return RectBivariateSpline(wealth, income, u).ev(*ONE_CALL["household"].at)


def fast_marching(clock, option, n):
    import skfmm

    case = ONE_CALL[option]
    low, high = case.domain.bounds[0], case.domain.bounds[2]
    line = np.linspace(low, high, n + 1)

    def times():
        x = np.array(np.meshgrid(line, line, indexing="ij"))
        if option == "maze":
            is_wall = ~shapely.intersects_xy(case.domain, *x)
            front, speed = np.ma.MaskedArray(x[0], is_wall), np.ones_like(x[0])
        else:
            front, speed = np.hypot(x[0] + 0.5, x[1] + 0.3) - 0.1, np.where(x[1] > 0.13, 3.0, 1.0)
        found = np.ma.filled(skfmm.travel_time(front, speed, dx=np.diff(line[:3])), 0)
        return RegularGridInterpolator((line, line), found)(np.transpose(case.at))

    return relative_error(option, clock.repeating(times))


def quantlib_put(clock, option, n):
    """QuantLib's differences, with n points and n time steps."""
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today

    def price():
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(36)),
            ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)
            ),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
        put = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 360))
        put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, n, n))
        return put.NPV()

    return relative_error(option, clock.repeating(price))
