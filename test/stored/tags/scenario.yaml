version: 1
world: hall_four_anchors
route: [[2.0, 2.0], [10.0, 2.0]]
sounder: {output: tdoa}
tags: [{tag: 0, position: [0.5, 0.0, 1.2]}]
climb: [[0, 0], [2, 1]]
