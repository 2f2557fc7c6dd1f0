// The room that an instrument's bracket may take, in mm. Four bolts hold it on a panel at z = 0.
SetFactory("OpenCASCADE");

// A wedge, whose upright face at x = 0 takes the instrument
Point(1) = {0, -40, 0};
Point(2) = {80, -40, 0};
Point(3) = {80, -40, 20};
Point(4) = {15, -40, 80};
Point(5) = {0, -40, 80};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Extrude {0, 80, 0} { Surface{1}; }

// The bore for the instrument's collar, which stays open behind it
Cylinder(2) = {0, 0, 55, 80, 0, 0, 15};

// Each bolt's hole, and room for its wrench, which is open to the side or at the corner
For i In {0:3}
  x = 20 + 47.5 * (i % 2);
  y = 27.5 - 55 * Floor(i / 2);
  Cylinder(10 * (i + 1)) = {x, y, 0, 0, 0, 7.5, 3.3};
  Rectangle(100 * (i + 1)) = {x - 7.5, y - 7.5 - 15 * (y < 0), 7.5, 15 + 15 * (i % 2), 30, 7};
  made[] = Extrude {0, 0, 80} { Surface{100 * (i + 1)}; };
  floor[] = Abs(Boundary{ Surface{100 * (i + 1)}; });
  rounded[] = Fillet{made[1]}{floor[]}{2.5};
  pockets[i] = rounded[0];
EndFor

BooleanDifference{ Volume{1}; Delete; }{ Volume{2, 10:40:10, pockets[]}; Delete; }
