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
  Point(1 + i) = {x[i], y[i], -12};
  Point(11 + i) = {x[i] + dx, y[i] + dy, -12};
  Point(21 + j) = {x[j] + dx, y[j] + dy, -12};
EndFor
For i In {0:2}
  Circle(1 + 2 * i) = {21 + i, 1 + i, 11 + i};
  Line(2 + 2 * i) = {11 + i, 21 + (i + 1) % 3};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Extrude {0, 0, 24} { Surface{1}; }
Delete { Point{1:3}; }

// The seats of the pivot's bearing and of two spherical ones, and room for the forks beside those
Cylinder(2) = {0, 0, -12, 0, 0, 24, 12};
For i In {1:2}
  Cylinder(10 + i) = {x[i], y[i], -12, 0, 0, 24, 8};
  Cone(20 + i) = {x[i], y[i], 6, 0, 0, 6, 22, 34};
  Cone(30 + i) = {x[i], y[i], -6, 0, 0, -6, 22, 34};
EndFor

BooleanDifference{ Volume{1}; Delete; }{ Volume{2, 11, 12, 21, 22, 31, 32}; Delete; }
