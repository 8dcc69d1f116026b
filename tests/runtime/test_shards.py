import random

import pytest

from seqaccess.estimation.keys.shards import Shards

SHARES = [0.4, 0.25, 0.2, 0.1, 0.05]


def ask(holders, requests=3000):
    """In an order that changes now and then, until one has the key."""
    draw, shards = random.Random(1), Shards()
    order, verdicts = list(range(len(SHARES))), []
    for number in range(requests):
        if not number % 20:
            draw.shuffle(order)
        held, answers = holders(draw), []
        for resource in order:
            answers.append((resource, resource in held))
            if resource in held:
                break
        shards.update(answers, (), lag=0)
        verdicts.append(shards.are_disjoint)
    return [shards._shares[resource].mean for resource in range(len(SHARES))], verdicts


def test_disjoint_shares_are_recovered_whatever_the_order():
    shares, verdicts = ask(lambda draw: draw.choices(range(len(SHARES)), SHARES))
    assert shares == pytest.approx(SHARES, abs=0.05)
    assert all(verdicts[200:])


def test_resources_that_hold_keys_independently_are_not_taken_for_shards():
    _, verdicts = ask(lambda draw: [k for k, share in enumerate(SHARES) if draw.random() < share])
    assert sum(verdicts) < 0.02 * len(verdicts)
