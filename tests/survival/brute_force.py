"""The likelihoods written straight from their equations, with no shared code and no shortcuts."""

import math

from scipy import integrate


def hazard(x, p, model, shape):
    b0, b1, b2 = p["b0"], p.get("b1"), p.get("b2")
    if model == "EX":
        rate = b0
    elif model == "WE":
        rate = b0 * b1 * (b1 * x) ** (b0 - 1)
    else:
        rate = math.exp(b0 + b1 * x)
        if model == "LO":
            rate /= 1 + b2 * math.exp(b0) * math.expm1(b1 * x) / b1
    infant = math.exp(p["a0"] - p["a1"] * x) if shape == "bathtub" else 0
    return rate + infant + p.get("c", 0)


def cumulative(x, p, model, shape):
    b0, b1, b2 = p["b0"], p.get("b1"), p.get("b2")
    if model == "EX":
        total = b0 * x
    elif model == "WE":
        total = (b1 * x) ** b0
    else:
        total = math.exp(b0) * (math.expm1(min(b1 * x, 700)) / b1 if b1 else x)
        if model == "LO" and b2:
            total = math.log1p(b2 * total) / b2
    if shape == "bathtub":
        total += math.exp(p["a0"]) * (-math.expm1(-p["a1"] * x) / p["a1"] if p["a1"] else x)
    return total + p.get("c", 0) * x


def curve(p, model, shape, min_age=0, ratio=1.0):
    """S and μ as functions of age."""

    def survival(x):
        if x == math.inf:
            return 0.0
        young = p.get("lambda", 0) * min(x, min_age)
        return math.exp(-young - ratio * cumulative(max(x - min_age, 0), p, model, shape))

    def mortality(x):
        return p["lambda"] if x < min_age else ratio * hazard(x - min_age, p, model, shape)

    return survival, mortality


def capture_likelihood(
    animal, S, pi, rho, start, R, *, max_age=200, at_birth=True, growth=1, ringed=0, first_pi=None
):
    """`animal` has cells {year: 0, 1 or 2} and perhaps birth, death and bounds; pi(t, age)."""
    get = animal.get
    birth, death = get("birth"), get("death")
    cells = {t: cell for t, cell in animal["cells"].items() if t != death}
    sightings = [t for t, cell in cells.items() if cell]
    from_birth = at_birth and birth is not None and birth >= start
    if not from_birth and not sightings:
        return 1.0
    entry = birth if from_birth else min(sightings)
    last = max([entry, *sightings])
    withdrawn = cells.get(last) == 2
    if withdrawn and last == entry:
        return 1.0

    def C(b, d):
        return math.prod(
            pi(t, t - b) if cell else 1 - pi(t, t - b)
            for t, cell in cells.items()
            if entry < t <= d
        )

    def P(b):
        if withdrawn:
            return S(last - b) * C(b, last)
        if death is not None:
            return rho * (S(death - b) - S(death - b + 1)) * C(b, death)
        low, high = max(last, get("min_death", last)), get("max_death", math.inf)
        within = sum((S(d - b) - S(d - b + 1)) * C(b, d) for d in range(low, min(R, high) + 1))
        later = max(0, S(max(R + 1, low) - b) - S(high + 1 - b))
        return (1 - rho) * within + later * C(b, R)

    def w(b):
        caught = pi if first_pi is None else lambda t, age: first_pi
        missed = math.prod(1 - caught(t, t - b) for t in animal["cells"] if b < t < entry)
        unringed = 1 - ringed * (b >= start and birth is None)
        return missed * caught(entry, entry - b) * growth ** (b - entry) * unringed

    if from_birth:
        return P(birth)
    latest = min(entry - 1, get("max_birth", entry))
    earliest = max(min(entry - max_age, latest), get("min_birth", -math.inf))
    births = [birth] if birth is not None else range(earliest, latest + 1)
    entering = (w(b) * (S(entry - b) - rho * (S(entry - b) - S(entry - b + 1))) for b in births)
    return sum(w(b) * P(b) for b in births) / sum(entering)


def census_likelihood(earliest, latest, entry, depart, dead, S, mu, min_age=0):
    """Times are in years."""
    latest = min(latest, entry)
    if earliest == latest:
        age = depart - latest or dead * 0.5 / 365.25
        return (mu(age) if dead else 1) * S(age) / S(entry - latest)

    def over_births(function, date):
        kink = [date - min_age] if earliest < date - min_age < latest else None
        options = {"points": kink, "epsabs": 0, "epsrel": 1e-9, "limit": 200}
        return integrate.quad(lambda b: function(date - b), earliest, latest, **options)[0]

    return over_births(lambda x: (mu(x) if dead else 1) * S(x), depart) / over_births(S, entry)
