"""The members of a blend: what a manifest says of each, and how each corrects the seasonal regression.

Public: `own.Learner`, as `evoload.Learner`. Read base.py first. training/members.py fits them.
"""

from evoload.models.additive.model import Additive
from evoload.models.architecture import weights_from_bytes
from evoload.models.learners.additive import AdditiveMember
from evoload.models.learners.base import BlendMember, Files, Member, OnnxGraph
from evoload.models.learners.direct import DirectMember
from evoload.models.learners.kernel import KernelMember
from evoload.models.learners.own import OwnMember


def load_member(member: BlendMember, files: Files) -> Member:
    """Open a member. Only a user's own needs the library that fitted it."""
    content = files[member.file]
    match member.kind:
        case "additive":
            return AdditiveMember(Additive(weights_from_bytes(content)))
        case "direct":
            return DirectMember(OnnxGraph(content))
        case "kernel":
            return KernelMember(weights_from_bytes(content))
        case "own":
            from evoload.models.learners.trust import load_learner

            own = OwnMember(load_learner(content))
            own.check_unchanged(content)
            return own
        case _:
            return OnnxGraph(content)
