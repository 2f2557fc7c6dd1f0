// An L-shaped bracket, in metres. It hangs from its top edge, and a pin pulls on the hole.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.2, 0.2};
Rectangle(2) = {0.08, 0.08, 0, 0.2, 0.2, 0.012};
Disk(3) = {0.178, 0.04, 0, 0.007};
Disk(4) = {0.178, 0.04, 0, 0.012};
BooleanDifference(5) = { Surface{1}; Delete; }{ Surface{2, 4}; };
BooleanDifference(6) = { Surface{4}; Delete; }{ Surface{3}; Delete; };
Recursive Delete { Surface{2}; }
Coherence;

e = 1e-5;
Physical Surface("body") = {5};
Physical Surface("eye") = {6};
Physical Curve("wall") = Curve In BoundingBox{-e, 0.2 - e, -e, 0.2, 0.2 + e, e};
Physical Curve("pin") = Curve In BoundingBox{0.17, 0.032, -e, 0.186, 0.048, e};

// Finer at the inner corner, where the stress peaks
Field[1] = MathEval;
Field[1].F = "0.0021 + 0.009 * Sqrt((x - 0.08)^2 + (y - 0.08)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
