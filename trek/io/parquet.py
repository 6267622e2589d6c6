"""A Parquet file, or a folder of them, as a table."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from trek._util.errors import DataError
from trek.io.tables import Batch, Table


class Parquet(Table):
    about = "Parquet"
    word = "row"
    declared = True

    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        try:
            self.dataset = parquet.ParquetDataset(path)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"this is not a readable Parquet file: {error}") from None
        self.names = self.dataset.schema.names
        self.top = [(0, ["" if name.startswith("__index_level_") else name for name in self.names])]

    def batches(self, header: int, width: int, wanted: list[int]) -> Iterator[Batch]:
        done = 0
        names = [self.names[k] for k in wanted]
        size = max(1, 1_500_000 // len(wanted))
        options = {"batch_size": size, "batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
        try:
            for fragment in self.dataset.fragments:
                for group in fragment.split_by_row_group():
                    for batch in group.to_batches(self.dataset.schema, columns=list(dict.fromkeys(names)), **options):
                        yield Batch(done + 1 + np.arange(len(batch)), [batch[name] for name in names])
                        done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"the Parquet file is damaged after row {done}: {error}") from None
