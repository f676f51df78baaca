"""Large sets of embeddings, made from public models on first use and cached outside the project."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from datasets import Array, unit_rows

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "kswap-benches"
#: Princeton WordNet, where Debian's wordnet-base puts it.
WORDNET = Path(os.environ.get("WNSEARCHDIR", "/usr/share/wordnet"))


def gloss_texts() -> list[str]:
    files = (WORDNET / f"data.{part}" for part in ("noun", "verb", "adj", "adv"))
    lines = [line for file in files for line in file.read_text("latin-1").splitlines()]
    return [line.split("|", 1)[1].split(";")[0].strip() for line in lines if line[0] != " "]


def _glosses() -> Array:
    """117,659 × 384: WordNet's definitions, through all-MiniLM-L6-v2. It takes some minutes."""
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession
    from tokenizers import Tokenizer, Truncation

    fetch = functools.partial(hf_hub_download, "Xenova/all-MiniLM-L6-v2")
    tokenizer = Tokenizer.from_file(fetch("tokenizer.json"))
    model = InferenceSession(fetch("onnx/model.onnx"))
    tokenizer.padding, tokenizer.truncation = None, Truncation(max_length=40)
    texts = [encoding.ids for encoding in map(tokenizer.compile().encode, gloss_texts())]
    lengths = np.array([len(ids) for ids in texts])
    vectors = np.empty((len(texts), 384), np.float32)
    # Texts of one length go together, so that none is padded.
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, -(-len(rows) // 64)):
            ids = np.array([texts[row] for row in batch])
            inputs = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    return unit_rows(vectors)


def _tokens() -> Array:
    """250,037 × 384: the table of word embeddings in a multilingual model."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    model = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as file:
        return unit_rows(file.get_tensor("embeddings.word_embeddings.weight").astype(np.float32))


def layer() -> Array:
    """768 × 3,072: the weights of one layer of DistilGPT2."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download("distilbert/distilgpt2", "model.safetensors"), "numpy") as file:
        weights: Array = file.get_tensor("transformer.h.2.mlp.c_fc.weight")
    return weights


def _mixed() -> Array:
    """2,000,000 × 384 in float16: each row is a gloss, plus 0.3 of another, plus noise."""
    glosses, random = load("glosses"), np.random.default_rng(0)
    vectors = np.empty((2_000_000, 384), np.float16)
    for part in np.split(vectors, 40):
        first, second = (random.choice(glosses, len(part)) for _ in range(2))
        noise = random.standard_normal(part.shape, np.float32)
        part[:] = unit_rows(first + 0.3 * second + 0.015 * noise)
    return vectors


MAKERS: dict[str, Callable[[], Array]] = {"glosses": _glosses, "tokens": _tokens, "mixed": _mixed}


def load(name: str, mapped: bool = False) -> Array:
    """Rows of length 1, in memory or mapped from their file."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npy")
        np.save(partial, MAKERS[name]())
        partial.replace(path)
    vectors: Array = np.load(path, mmap_mode="r" if mapped else None)
    return vectors
