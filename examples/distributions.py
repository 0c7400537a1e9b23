"""PCA and regression of distributions. Needs scikit-learn and matplotlib, and writes a picture.

Each distribution is a cloud of points along an arc, with a bend and a length of its own.
"""

import frbary_nn as fb
import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression

rng = np.random.default_rng(0)
bends, lengths = rng.uniform(-1, 1, 100), rng.uniform(0.8, 1.2, 100)
clouds = []
for bend, length in zip(bends, lengths, strict=True):
    along = rng.uniform(-1, 1, 1000)
    clouds.append(rng.normal(np.c_[length * along, bend * (along**2 - 1 / 3)], 0.06))

space = fb.TangentSpace()
vectors = space.fit_transform(clouds)
pca = PCA(2).fit(vectors)
print("share of the variance in each component:", pca.explained_variance_ratio_.round(2))

# Each row's three distributions lie 1.5 deviations below the mean, at it, and as far above.
steps = np.array([-1.5, 0, 1.5])[:, None]
shown = {"Three of the inputs": [fb.Weighted(cloud, np.ones(1000)) for cloud in clouds[:3]]}
for number, unit in enumerate(np.diag(np.sqrt(pca.explained_variance_)), 1):
    shown[f"Along component {number}"] = space.inverse_transform(
        pca.inverse_transform(steps * unit)
    )
regression = LinearRegression().fit(bends[:, None], vectors)
shown["Predicted for bends of -1.5, 0, 1.5"] = space.inverse_transform(regression.predict(steps))

figure, panels = plt.subplots(1, 4, figsize=(13, 3), sharex=True, sharey=True, layout="constrained")
for panel, (title, distributions) in zip(panels, shown.items(), strict=True):
    for distribution in distributions[::-1]:
        panel.scatter(*np.asarray(distribution.points).T, s=4)
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("distributions.jpg", dpi=110)
