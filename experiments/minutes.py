"""Days of a wearable, minute by minute, and other large designs on which the default fit is timed."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import trek
from trek._util.arrays import Array

SDS = (2.5, 1.5, 1.0, 0.7)  # of the scores of a day's four components
CORRELATION = 0.9  # of the fluctuations in successive minutes
FILE_SUBJECTS = 500  # that are simulated and written at a time


def days(random: np.random.Generator, subjects: int, repeats: int = 1, minutes: int = 1440) -> Array:
    """A row for each day: four smooth components, and fluctuations that grow with the level, cut off at zero.

    With several days, half of each score's variance lies between the subjects.
    """
    angles = 2 * np.pi * np.arange(minutes) / minutes
    shapes = np.sqrt(2) * np.array([np.full(minutes, 0.5**0.5), np.sin(angles), np.cos(angles), np.sin(2 * angles)])
    scores = random.normal(random.normal(0, SDS, (subjects, len(SDS))).repeat(repeats, axis=0), SDS) / np.sqrt(2)
    levels = 10 - 7 * np.cos(angles - 0.5) + scores @ shapes
    shocks = random.standard_normal(levels.shape)
    shocks[:, 1:] *= np.sqrt(1 - CORRELATION**2)
    return np.asarray(
        np.maximum(levels + (1.5 + 0.2 * np.maximum(levels, 0)) * lfilter([1], [1, -CORRELATION], shocks), 0)
    )


def write_survey(path: Path, random: np.random.Generator, subjects: int, repeats: int, minutes: int) -> None:
    """A Parquet file with a row for each subject and day, and a column for each minute."""
    import pyarrow as pa
    from pyarrow import parquet

    def part(first: int) -> pa.Table:
        count = min(FILE_SUBJECTS, subjects - first)
        labels = {"id": first + np.arange(count).repeat(repeats), "day": np.tile(np.arange(repeats), count)}
        values = days(random, count, repeats, minutes).astype(np.float32)
        return pa.table(labels | {str(minute): column for minute, column in enumerate(values.T)})

    parts = map(part, range(0, subjects, FILE_SUBJECTS))
    head = next(parts)
    with parquet.ParquetWriter(path, head.schema) as writer:
        writer.write_table(head)
        for each in parts:
            writer.write_table(each)


def outcomes(random: np.random.Generator, subjects: int, visits: int, count: int) -> trek.Curves:
    """So many outcomes at each visit, which share three scores and have a level of their own."""
    times = random.random((subjects, visits, 1))
    scores = random.standard_normal((subjects, 1, 3)) * np.concatenate([times**0, times, np.sin(6 * times)], axis=2)
    values = scores @ random.standard_normal((3, count)) + random.normal(0, 0.5, (subjects, 1, count))
    names = [f"outcome {k}" for k in range(count)]
    frame = pd.DataFrame(random.normal(values, 0.3).reshape(-1, count), columns=names)
    return trek.Curves.from_long(frame.assign(id=np.arange(subjects).repeat(visits), time=times.ravel()), value=names)
