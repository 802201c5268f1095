"""`minimize`: the optimizer, driven by a function and some workers.

``interface`` checks the arguments, makes or resumes an optimizer, and runs the ``loop``. The loop
asks for a point whenever one of the ``workers`` is free, has it call the ``objective``, and tells
the answer. After each result it updates the ``checkpoint`` file and the ``best_results``, from
which it makes the ``result``. ``subprocesses`` prepares the worker processes that are started here,
and ``deadlines`` ends those that run past ``evaluation_timeout``.
"""

from rbfsearch.driver.interface import minimize

__all__ = ["minimize"]
