import os

T = lambda k, v: float(os.environ.get(k, v))
