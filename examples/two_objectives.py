"""Trade a decision tree's accuracy against its size, and draw the front (needs the plot extra)."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.tree import DecisionTreeClassifier

from rbfsearch import Categorical, Integer, RBFOptimizer, Real
from rbfsearch.plots import plot_pareto_front

X_train, X_test, y_train, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
space = {
    "criterion": Categorical(["gini", "entropy"]),
    "max_depth": Integer(2, 14),
    "ccp_alpha": Real(1e-4, 0.1, log=True),
}

optimizer = RBFOptimizer(space, direction=["maximize", "minimize"], budget=40, seed=0)
for _ in range(40):
    params = optimizer.ask()
    tree = DecisionTreeClassifier(random_state=0, **params).fit(X_train, y_train)
    optimizer.tell(params, [tree.score(X_test, y_test), tree.get_n_leaves()])

front = optimizer.pareto_front().sort_values("value_1")
print(front.to_string(index=False))
ax = plot_pareto_front(optimizer)
ax.set(xlabel="validation accuracy", ylabel="leaves")
ax.figure.savefig("front.png")
