# A uniform cloud spells a word after four seconds, with the least effort.
state: [x, y]
target_density: {image: assets/word.png}
sigma: 0.1
horizon: 4
domain: [[-3, 3], [-1, 1]]
swarm: {agents: 2000, seed: 0}
