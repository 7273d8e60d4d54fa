"""Cases that come closer to `tol` than random ones do, as errors add up on regular meshes."""

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np

from cases import Case, arrays_of

K, M, ALONE = nl.kernels, nl.meshes, {"comm": MPI.COMM_SELF}


def _soft(x: np.ndarray) -> np.ndarray:
    return np.where(np.abs(x[0]) < 0.5, 1e-6, 1.0)


def _spot(x: np.ndarray, centre: float) -> np.ndarray:
    return np.exp(-(((x[0] - centre) / 0.03) ** 2))


def _link(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1 + 100 * (_spot(x, 0.6) * _spot(y, -0.6) + _spot(y, 0.6) * _spot(x, -0.6))


def _wave(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 2 + np.sin(3 * (x[0] + y[0]))


def hard_cases() -> dict[str, Case]:
    """The cases by name."""
    hexagons = M.polygon([(0, 0), (1, 0), (1.2, 0.8), (0, 1)], 0.055, **ALONE)
    line, fine_line = M.interval(200, -1, 1, **ALONE), M.interval(700, **ALONE)
    square = M.rectangle(1 / 32, (0, 0), (0.5, 0.5), **ALONE)
    patch, corner = (M.rectangle(1 / 12, (0, 0), (side, side), **ALONE) for side in (0.5, 0.25))
    ripples = K.radial(lambda r: 1 + np.cos(160 * r), 1.0)
    product = K.fractional(0.9, 0.3, lambda x, y: 2 + np.sin(3 * x[0]) * np.sin(3 * y[0]))
    materials = K.fractional(0.9, 0.3, lambda x, y: (_soft(x) + _soft(y)) / 2)
    listed = {
        "steep tail": (hexagons, K.tempered(0.75, 36.36), "dense", 1e-6),
        "almost local": (hexagons, K.fractional(0.99), "dense", 1e-2),
        "hexagonal stars": (hexagons, K.fractional(0.5), "dense", 4e-5),
        "ripples": (M.disk(0.2, **ALONE), ripples, "dense", 1e-7),
        "growing kernel": (fine_line, K.radial(lambda r: 1.0, 0.5, -4), "dense", 1e-2),
        "product of waves": (line, product, "dense", 1e-6),
        "soft material": (line, materials, "dense", 1e-4),
        "link": (M.interval(40, -1, 1, **ALONE), K.fractional(0.5, 1.5, _link), "dense", 1e-4),
        "far link": (
            M.interval(600, -1, 1, **ALONE),
            K.fractional(0.5, 1.5, _link),
            "hierarchical",
            1e-4,
        ),
        "horizon below h": (line, K.peridynamic(0.004, _wave), "sparse", 1e-4),
        "horizon of three cells": (patch, K.constant(0.275, lambda x, y: 1.0), "sparse", 4e-4),
        "horizon of one cell": (corner, K.constant(0.108, lambda x, y: 1.0), "sparse", 1.7e-6),
        "wave, constant": (square, K.constant(0.2, _wave), "sparse", 1e-4),
        "wave, s = 0.75": (square, K.fractional(0.75, 0.2, _wave), "sparse", 1e-4),
    }
    return {
        name: Case(name, *arrays_of(domain), kernel, kernel, format, tol)
        for name, (domain, kernel, format, tol) in listed.items()
    }
