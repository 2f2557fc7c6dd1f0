// The room that a suspension rocker may take, in mm. It turns about the z axis.
SetFactory("OpenCASCADE");

// The pivot, the pushrod's eye and the damper's eye
x[] = {0, 72, -12};
y[] = {0, 12, 84};

// A triangle through them, grown by 20
For i In {0:2}
  j = (i + 1) % 3;
  length = Hypot(x[j] - x[i], y[j] - y[i]);
  dx = 20 * (y[j] - y[i]) / length;
  dy = 20 * (x[i] - x[j]) / length;
  Point(1 + i) = {x[i], y[i], -8};
  Point(11 + i) = {x[i] + dx, y[i] + dy, -8};
  Point(21 + j) = {x[j] + dx, y[j] + dy, -8};
EndFor
For i In {0:2}
  Circle(1 + 2 * i) = {21 + i, 1 + i, 11 + i};
  Line(2 + 2 * i) = {11 + i, 21 + (i + 1) % 3};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Extrude {0, 0, 16} { Surface{1}; }
Delete { Point{1:3}; }

// The seats of the pivot's bearing, and of two spherical ones
radii[] = {12, 8, 8};
For i In {0:2}
  Cylinder(2 + i) = {x[i], y[i], -8, 0, 0, 16, radii[i]};
EndFor
BooleanDifference{ Volume{1}; Delete; }{ Volume{2:4}; Delete; }
