// A 4 x 1 bar of unstructured quadrilaterals, graded from left to right.
Point(1) = {0, 0, 0, 0.15};
Point(2) = {4, 0, 0, 0.4};
Point(3) = {4, 1, 0, 0.4};
Point(4) = {0, 1, 0, 0.15};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Curve("left", 1) = {4};
Physical Curve("right", 2) = {2};
Physical Surface("bar", 3) = {1};
Physical Point("tip", 4) = {3};
Mesh.RecombineAll = 1;
Mesh.RecombinationAlgorithm = 3;
