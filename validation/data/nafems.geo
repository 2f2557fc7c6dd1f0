// A quarter of the elliptic ring of NAFEMS LE1, which LE10 makes thick. D is (2, 0) on its top.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 3.25, 2.75}; Disk(2) = {0, 0, 0, 2, 1}; Rectangle(3) = {0, 0, 0, 4, 4};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};
Field[1] = MathEval; Background Field = 1;
Mesh.ElementOrder = 2;
