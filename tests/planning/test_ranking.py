import gc
import weakref

from seqaccess.planning.ranking import odds_of
from seqaccess.plugin import Delay, Forecast


def forecast(hit):
    delay = Delay.of([0.01, 0.02])
    return Forecast(hit, 1 - hit, 0.0, delay, delay)


def test_odds_are_kept_for_as_long_as_their_forecast_and_no_longer():
    rare, passing = forecast(0.25), weakref.ref(one := forecast(0.5))
    odds = odds_of(rare, 1.0, None)
    odds_of(one, 1.0, None)
    del one
    for _ in range(600):
        odds_of(forecast(0.75), 1.0, None)
    gc.collect()
    assert odds_of(rare, 1.0, None) is odds
    assert passing() is None


def test_odds_depend_on_the_horizon_and_the_cap():
    sure = forecast(1.0)
    assert odds_of(sure, 1.0, None).hit > 0.99
    assert odds_of(sure, 0.001, None).hit < 0.1
    assert odds_of(sure, 1.0, 0.001).hit < 0.1
