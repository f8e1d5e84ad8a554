# Cubic Hermite splines between the connecting points. See docs/hermite-shape.md.
_target_: framemend.shape.HermiteShapeConcealer
points: 20  # The most associated points.
contour_cost: 128.0
crossing_cost: 32.0
turn_cost: 16.0  # The paper has 0.
confined: true  # The paper has false.
limit: 128  # The most connecting points in a group.
stiffness: 1000.0  # A ridge term in the fit of the velocities; 0 is the paper's plain least squares.
