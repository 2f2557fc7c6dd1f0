"""The arrays of a VTK file."""

import re
from typing import Any

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def work(path: str) -> dict[str, Any]:
    vtkOutputWindow.SetInstance(complaints := vtkStringOutputWindow())
    reader: Any = vtkXMLUnstructuredGridReader()
    if path.lower().endswith(".vtk"):
        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(path)
    reader.Update()
    if said := re.sub(r"(?m)^.*, line \d+$|vtk\w+ \(0x\w+\):", "", complaints.GetOutput()).strip():
        raise ValueError(f"it is cut short, or no VTK file: {said.splitlines()[0][:200]}")
    if reader.GetOutput() is None or not reader.GetOutput().GetNumberOfCells():
        raise ValueError("it is cut short, or has no cells")
    unstructured = vtkAppendFilter()
    unstructured.AddInputData(reader.GetOutput())
    unstructured.Update()
    grid: Any = unstructured.GetOutput()
    return {
        "points": vtk_to_numpy(grid.GetPoints().GetData()).astype(float),
        "types": vtk_to_numpy(grid.GetCellTypesArray()),
        "starts": vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        "nodes": vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        "of cells": _fields(grid.GetCellData()),
        "of points": _fields(grid.GetPointData()),
    }


def _fields(data: Any) -> dict[str, Any]:
    arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    return {a.GetName() or "": vtk_to_numpy(a) for a in arrays if a.GetNumberOfComponents() == 1}
