"""The note of a lifetime. What comes before its first colon is short enough for a table."""

from hpcoop.tasks.lifetime.plan import Doubt

_MORE_TIME = "A larger max_minutes may give a number."
_REFUSALS = {
    Doubt.TOO_LONG_TO_WAIT: (
        "too long to wait: too few populations lost a type",
        'Use method="auto", which splits.',
    ),
    Doubt.LITTLE_FLUX: (
        "too little flux: walkers lost a type too seldom or too unevenly for an error bar",
        _MORE_TIME,
    ),
    Doubt.DRIFT: ("still drifting: the level or the rate of loss had not settled", _MORE_TIME),
    Doubt.NO_MIXING: (
        "states that do not mix: there are several metastable states, too many or too alike to be "
        "measured one by one",
        "Try a part of the landscape that holds fewer of them.",
    ),
}


def refusal(doubt: Doubt, bound: float) -> str:
    """Why this ``doubt`` leaves only a ``bound`` on the steps, and what to do."""
    cause, remedy = _REFUSALS[doubt]
    return f"{cause}. Coexistence lasts more than {bound:.1e} steps. {remedy}"


def remark(converged: bool, metastable: bool, states: int) -> str:
    """What to say beside a number that has ``converged`` or not, out of so many ``states``."""
    remarks = []
    if not converged:
        remarks.append("rel_error not reached: raise max_minutes.")
    if not metastable:
        remarks.append(
            "no metastable state: a type is lost about as quickly as the level settles, so this is "
            "only the mean wait of the last populations that hold both types."
        )
    if states > 1:
        remarks.append(f"{states} metastable states: those that last longest decide the answer.")
    return " ".join(remarks)
