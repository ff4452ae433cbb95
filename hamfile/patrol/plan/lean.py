"""When a store may be lean, and which of its new files get lean sidecars at once."""

from hamfile.patrol.policy import Policy


def will_be_lean(policy: Policy, *, is_lean: bool) -> bool:
    return is_lean if policy.lean is None else policy.lean


def refusal(policy: Policy, *, is_lean: bool, has_spare: bool) -> str | None:
    """Say why a store cannot take the settings that are asked for, if it cannot."""
    will_have_spare = has_spare if policy.share is None else policy.share > 0
    if will_have_spare or not will_be_lean(policy, is_lean=is_lean):
        return None
    if policy.lean:
        return "a lean store needs a spare, which does its repairs; add one, such as --spare 6%"
    return "its store is lean, and needs its spare for repairs; add --no-lean to make it full first"


def starts_lean(policy: Policy, *, has_set: bool) -> bool:
    """Tell whether the new files of a lean store's folder go without a whole sidecar at first.

    `protect` goes on until the spare covers them. A sync may run out of time before that, so it
    gives them whole ones, unless it is finishing what the first `protect` began.
    """
    return policy.protects or not has_set
