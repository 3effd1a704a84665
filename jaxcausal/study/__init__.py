"""Simulation studies and calibrations. Reading and reporting a run folder needs no JAX, so this module imports none.

Each line below imports only from the lines after it.

    opening                 opens a config or a folder of either kind
    study, calibration/     `Study` and `Calibration`
    result                  `StudyResult`
    running/                draws and fits replicates in chunks
    reporting/              measures, tables, plots and pages
    storage/                the records of a replicate, and the run folder
    config/, designs/       what a study is asked to do, and the built-in designs
"""

from jaxcausal.study.designs import Replicate

__all__ = ["Replicate"]
