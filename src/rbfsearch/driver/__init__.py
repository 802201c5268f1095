"""`minimize`: the optimizer driven by a function and some workers.

``interface`` checks the arguments and sets up the ``loop``, which gives a ``result``. ``objective``
calls the function, on one kind of ``workers``; ``subprocesses`` prepares those that we start.
After each result the loop updates the ``checkpoint`` file and the best results in ``standings``.
"""

from rbfsearch.driver.interface import minimize

__all__ = ["minimize"]
