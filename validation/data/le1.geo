Include "nafems.geo";
Field[1].F = "0.02 + 0.17 * Sqrt((x - 2)^2 + y^2)";
