"""The paper's loss and its gradient in NumPy, as one node of torch's graph.

At these sizes a step costs by the number of operations, and NumPy's are several times cheaper to
call. The torch modules remain the definition, and the tests hold this to autograd through them.
Arrays here have one column for each example, in which layout narrow layers are twice as fast.
"""

from hypersindy.nn.one_pass.node import applies, losses

__all__ = ["applies", "losses"]
