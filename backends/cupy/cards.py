"""Put test data on a card."""

import scipy.sparse


def last_card():
    import cupy

    return cupy.cuda.runtime.getDeviceCount() - 1


def on_card(X, card=None):
    """Copy an array or a SciPy matrix to a card: by default the last, which is not current."""
    import cupy
    import cupyx.scipy.sparse

    with cupy.cuda.Device(last_card() if card is None else card):
        if scipy.sparse.issparse(X):
            return getattr(cupyx.scipy.sparse, f"{X.format}_matrix")(X)
        return cupy.asarray(X)
