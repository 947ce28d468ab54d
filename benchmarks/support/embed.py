"""Write the sentence embeddings of tate_titles, as a data set of their own.

Usage: python benchmarks/support/embed.py DIR, with sentence-transformers installed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas

MODEL = "sentence-transformers/all-MiniLM-L6-v2"

if __name__ == "__main__":
    from sentence_transformers import SentenceTransformer

    folder = Path(sys.argv[1])
    table = pandas.read_csv(folder / "tate_titles.csv")
    X = SentenceTransformer(MODEL).encode(table["text"].tolist())
    np.savez(folder / "tate_minilm.npz", X=X, y=table["y"].to_numpy())
