"""The table of all bundled methods, by the names that a sweep file uses."""

from irsmd_dist.methods.a_irg import AIrg
from irsmd_dist.methods.agm_bio import AgmBio
from irsmd_dist.methods.ar_ip_seg import ArIpSeg
from irsmd_dist.methods.base import Method
from irsmd_dist.methods.bi_sg import BiSg
from irsmd_dist.methods.big_sam import BigSam
from irsmd_dist.methods.bundle import BundleMethod
from irsmd_dist.methods.cg_bio import CgBio
from irsmd_dist.methods.dbgd import Dbgd
from irsmd_dist.methods.dual_diagonal import DualDiagonal
from irsmd_dist.methods.fc_bio import FcBio
from irsmd_dist.methods.fixed import Fixed
from irsmd_dist.methods.ir_apg import IrApg
from irsmd_dist.methods.ir_ig import IrIg
from irsmd_dist.methods.ir_scg import IrScg
from irsmd_dist.methods.ir_smd import ProvenIrSmd
from irsmd_dist.methods.ir_smd_prox import IrSmdProx
from irsmd_dist.methods.mng import Mng
from irsmd_dist.methods.rb_irg import RbIrg
from irsmd_dist.methods.rssa import Rssa
from irsmd_dist.methods.sequential import Sequential
from irsmd_dist.methods.smd import Smd
from irsmd_dist.methods.solodov import Solodov

_SAMPLED = (ProvenIrSmd, IrSmdProx, Smd, Fixed, Sequential, Rssa, IrIg, ArIpSeg, IrScg)
_NONSMOOTH = (AIrg, RbIrg, FcBio, BundleMethod)
_SMOOTH = (IrApg, BiSg, BigSam, Solodov, Mng, DualDiagonal, Dbgd, CgBio, AgmBio)

METHODS: dict[str, type[Method]] = {method.name: method for method in (*_SAMPLED, *_NONSMOOTH, *_SMOOTH)}


def default_method_for(is_sparse: bool, columns: int) -> str:
    """Return the name of the default method: "ir-smd-prox" on sparse data with many columns, otherwise "ir-smd".

    Both are iterative regularized stochastic mirror descent. The first takes proximal steps on the regulariser, so that
    a step costs only as much as its data row has non-zeros.
    """
    return IrSmdProx.name if is_sparse and columns >= 1000 else ProvenIrSmd.name
