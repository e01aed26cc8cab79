"""The baseline: HiGHS on the dual linear program of a workload, warm-started as λ falls.

    maximise yᵀw  over  lo ≤ w ≤ hi,  1ᵀw = 0,  Xᵀw = p − q,  p, q ≥ 0,  Σ_{j∈Gk} (p_j + q_j) ≤ λ

Each quantile has its own w. A coefficient has a p and a q for each group that it is in. Each
non-crossing constraint adds one more w, with bounds −∞ and 0.
"""

import time
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from workloads import Workload

# Presolve slows the cold solves and is skipped by the warm ones.
OPTIONS: dict[str, bool | int | str] = {"output_flag": False, "threads": 1, "presolve": "off"}


def _rows(work: Workload) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """The rows of the primal, intercept first in each quantile's block, with y, lo and hi."""
    taus = np.atleast_1d(work.quantile)
    n = len(work.y)
    blocks = np.eye(len(taus))
    y, lo, hi = np.tile(work.y, len(taus)), np.repeat(2 * taus - 2, n), np.repeat(2 * taus, n)
    if work.noncrossing:
        blocks = np.vstack([blocks, blocks[:-1] - blocks[1:]])
        zeros = np.zeros(n * (len(taus) - 1))
        y, lo, hi = np.r_[y, zeros], np.r_[lo, zeros - np.inf], np.r_[hi, zeros]
    design = sparse.hstack([sparse.csr_array(np.ones((n, 1))), sparse.csr_array(work.X)])
    rows = sparse.kron(sparse.csr_array(blocks), design, format="csr")
    return rows, y, lo, hi


def _memberships(work: Workload) -> tuple[sparse.csr_array, sparse.csr_array]:
    """For each pair of a coefficient and its group, a column marking the one and the other."""
    width, blocks = work.X.shape[1] + 1, np.size(work.quantile)
    pairs = [
        (block * width + 1 + j, k)
        for k, columns in enumerate(work.groups.values())
        for block in range(blocks)
        for j in columns
    ]
    coefficient, group = np.transpose(pairs)
    return (
        sparse.eye_array(blocks * width, format="csc")[:, coefficient],
        sparse.eye_array(len(work.groups), format="csc")[:, group],
    )


def build(work: Workload) -> highspy.HighsLp:
    """The dual at λ = 0. Its last rows, one for each group, are those that λ bounds."""
    rows, y, lo, hi = _rows(work)
    coefficient, group = _memberships(work)
    matrix = sparse.block_array(
        [[rows.T, -coefficient, coefficient], [None, group, group]], format="csc"
    )
    zeros = np.zeros(2 * group.shape[1])
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.sense_ = highspy.ObjSense.kMaximize
    lp.col_cost_ = np.r_[y, zeros]
    lp.col_lower_, lp.col_upper_ = np.r_[lo, zeros], np.r_[hi, zeros + np.inf]
    lp.row_lower_ = np.r_[np.zeros(rows.shape[1]), np.full(len(work.groups), -np.inf)]
    lp.row_upper_ = np.zeros(matrix.shape[0])
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def solve(
    lp: highspy.HighsLp, groups: int, lambdas: Sequence[float], limit: float
) -> tuple[float, list[float]]:
    """The seconds spent solving, and the objective at each λ reached within `limit` seconds."""
    highs: Any = highspy.Highs()  # Its type stubs lack changeRowsBounds.
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.setOptionValue("time_limit", float(limit))  # HiGHS counts it over all the runs.
    highs.passModel(lp)
    bounded = np.arange(lp.num_row_ - groups, lp.num_row_, dtype=np.int32)
    lower = np.full(groups, -np.inf)
    objectives = []
    start = time.perf_counter()
    for lam in lambdas:
        highs.changeRowsBounds(groups, bounded, lower, np.full(groups, lam))
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            break
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {highs.modelStatusToString(status)} at λ = {lam}")
        objectives.append(highs.getObjectiveValue())
    return time.perf_counter() - start, objectives
