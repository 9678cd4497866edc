"""Small Keras files, written without Keras."""

import json

import h5py


def layer(kind, name, inbound=(), **config):
    return {"class_name": kind, "config": {"name": name, **config}, "inbound_nodes": list(inbound)}


def write_h5(folder, model, weights, whole=True):
    with h5py.File(folder / "m.h5", "w") as file:
        root = file.create_group("model_weights") if whole else file
        root.attrs["layer_names"] = list(weights)
        for name, arrays in weights.items():
            group = root.create_group(name)
            group.attrs["weight_names"] = [f"{name}/w{9 - i}:0" for i in range(len(arrays))]
            for key, array in zip(group.attrs["weight_names"], arrays, strict=True):
                group[key] = array
        if whole:
            file.attrs["model_config"] = json.dumps(model)
        else:
            (folder / "model.json").write_text(json.dumps(model))
    return folder / "m.h5"
