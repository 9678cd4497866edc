"""A module in each of the forms that `load_network` takes."""

import torch


def exported(module, form, folder, *example, **onnx_options):
    path = folder / f"policy.{ {'export': 'pt2', 'onnx': 'onnx'}.get(form, 'pt') }"
    if form == "module":
        return module
    if form == "export":
        torch.export.save(torch.export.export(module, example), path)
    elif form == "onnx":
        torch.onnx.export(module, example, path, dynamo=False, **onnx_options)
    elif form == "trace":
        torch.jit.trace(module, example).save(path)
    else:
        script = torch.jit.script(module)
        (torch.jit.freeze(script) if form == "frozen" else script).save(path)
    return path
