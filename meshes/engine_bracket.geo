// The room that an engine bracket may take, in mm. Four bolts hold its foot, and a pin loads its fork.
SetFactory("OpenCASCADE");

// A wedge that rises towards the pin
Point(1) = {0, -36, 0};
Point(2) = {96, -36, 0};
Point(3) = {120, -36, 30};
Point(4) = {120, -36, 60};
Point(5) = {78, -36, 60};
Point(6) = {0, -36, 12};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Extrude {0, 72, 0} { Surface{1}; }

// The pin's hole has a pointed roof, which prints without a support. It is reamed afterwards.
Cylinder(2) = {102, -40, 42, 0, 80, 0, 6};
Point(101) = {102 - 6 * Sin(0.9), -40, 42 + 6 * Cos(0.9)};
Point(102) = {102 + 6 * Sin(0.9), -40, 42 + 6 * Cos(0.9)};
Point(103) = {102, -40, 42 + 6 / Cos(0.9)};
For i In {1:3}
  Line(100 + i) = {100 + i, 101 + i % 3};
EndFor
Curve Loop(101) = {101:103};
Plane Surface(101) = {101};
Extrude {0, 80, 0} { Surface{101}; }

// Room for the link in the fork, and for the pin's ends beside it
Box(4) = {84, -6, 26, 40, 12, 40};
Box(5) = {84, 16, 26, 40, 24, 40};
Box(6) = {84, -40, 26, 40, 24, 40};

// Each bolt's hole, and room for its wrench
For i In {0:3}
  x = 12 + 56 * (i % 2);
  y = 26 - 52 * Floor(i / 2);
  Cylinder(10 + i) = {x, y, 0, 0, 0, 8, 4};
  Cylinder(20 + i) = {x, y, 8, 0, 0, 60, 8};
  Box(30 + i) = {x - 8, y, 8, 16, y, 60};
EndFor

BooleanDifference{ Volume{1}; Delete; }{ Volume{2:6, 10:13, 20:23, 30:33}; Delete; }
