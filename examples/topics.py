"""Groups the documentation of Python's standard library, and prints each group's top terms."""

import importlib
import inspect

from sklearn.feature_extraction.text import TfidfVectorizer

import kswap

MODULES = """argparse asyncio calendar collections datetime decimal email.message ftplib imaplib
ipaddress logging math os pathlib re smtplib socket statistics tarfile threading zipfile"""

texts = {
    inspect.getdoc(member) or ""
    for name in MODULES.split()
    for owner in vars(importlib.import_module(name)).values()
    for member in [owner, *(vars(owner).values() if inspect.isclass(owner) else ())]
    if callable(member)
}
vectorizer = TfidfVectorizer(stop_words="english", min_df=2, token_pattern="[a-z]{3,}")
X = vectorizer.fit_transform(sorted(texts))
X = X[X.getnnz(axis=1) > 0]  # A text without a known term has no direction.

model = kswap.KMeans(15, metric="cosine", random_state=0).fit(X)
print(f"{X.shape[0]:,} documents, {X.shape[1]:,} terms, cost {model.inertia_:.1f}")
terms = vectorizer.get_feature_names_out()
for label, center in enumerate(model.cluster_centers_):
    print(f"{(model.labels_ == label).sum():5}  {' '.join(terms[center.argsort()[:-8:-1]])}")
