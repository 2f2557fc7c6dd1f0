Include "nafems.geo";
Extrude{0, 0, 0.3}{Surface{5};} Extrude{0, 0, -0.3}{Surface{5};}
Field[1].F = "0.03 + 0.17 * Sqrt((x - 2)^2 + y^2 + (z - 0.3)^2)";
Mesh.MeshSizeMax = 0.12;  // a line support gives way with the size of its cells, so keep them even
