# Metres. The floor is z = 0, and the wall y = 0.6.
family: 36h11
side: 0.12
markers:
  - {id: 0, position: [0, 0, 0]}
  - {id: 1, position: [0.5, 0.2, 0], rotation_deg: [0, 0, 30]}
  - {id: 2, position: [-0.4, 0.6, 0.25], rotation_deg: [90, 0, 0]}
  - {id: 3, position: [0.3, 0.6, 0.3], rotation_deg: [90, 0, 0]}
