// A 4 x 1 x 1 bar of unstructured tetrahedra.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 4, 1, 1};
Physical Surface("left", 1) = {1};
Physical Surface("right", 2) = {2};
Physical Volume("bar", 3) = {1};
MeshSize{:} = 0.4;
