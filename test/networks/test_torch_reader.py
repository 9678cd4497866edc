"""PyTorch's formats load as the function that torch computes, and never run a file's code."""

import io
import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="PyTorch's formats need torch")
from torch import nn
from torch_exports import exported

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.load import load_network
from nfl_safety_monitor.networks.readers.torch import machines
from nfl_safety_monitor.networks.readers.torch.files import read_torch

pytestmark = pytest.mark.filterwarnings("ignore")
POLICIES = Path(__file__).parents[3] / "shared" / "policies"
FORMS = ["module", "script", "trace", "frozen", "export"]


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def saved(module, form, folder, *shapes):
    example = tuple(torch.randn(shape) for shape in shapes or [(1, 6)])
    return exported(module, form, folder, *example)


def assert_same(network, function, inputs=6):
    points = 3 * torch.randn(50, inputs)
    expected = function(points.clone()).detach().numpy()
    np.testing.assert_allclose(network(points.numpy()), expected, atol=1e-4)


def mlp(*activations):
    hidden = [part for each in activations for part in (nn.Linear(6, 6), each)]
    return nn.Sequential(*hidden, nn.Linear(6, 2)).eval()


def rewritten(path, change):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


class Marker:
    """Unpickling this makes an empty file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


class Activations(nn.Module):
    def __init__(self):
        super().__init__()
        kinds = [nn.ReLU(True), nn.LeakyReLU(0.2), nn.ELU(0.7), nn.Tanh(), nn.Sigmoid(), nn.SiLU()]
        kinds += [nn.GELU(), nn.GELU("tanh"), nn.Softplus(2), nn.Hardtanh(-0.5, 2.0), nn.ReLU6()]
        kinds += [nn.SELU(), nn.CELU(0.5), nn.PReLU(6), nn.Dropout(), nn.BatchNorm1d(6)]
        kinds[-1].running_mean.normal_()
        kinds[-1].running_var.uniform_(0.5, 2)
        self.branches = nn.ModuleList(mlp(kind) for kind in kinds)

    def forward(self, x):
        return torch.cat([branch(x) for branch in self.branches], dim=1)


class Wired(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.randn(6))
        self.register_buffer("variance", torch.rand(6) + 0.1)
        self.register_buffer("order", torch.tensor([2, 0, 1]))
        self.first, self.last = nn.Linear(3, 3), nn.Linear(9, 4)

    def forward(self, x):
        x = ((x.float() - self.mean) / torch.sqrt(self.variance + 1e-5)).clamp(-5, 5)
        left, right = x.chunk(2, dim=-1)
        x[:, 1:4] *= 2  # Both halves are views, and see this.
        z = self.first(left[:, self.order])
        hidden = z * torch.sigmoid(z) + right
        y = self.last(torch.cat([hidden, x], -1).view(x.size(0), 3, 3).transpose(1, 2).flatten(1))
        return 1 - torch.stack([y[:, 0], y[:, -1]], 1).clamp(min=-0.5)


class TwoWay(nn.Module):
    def __init__(self):
        super().__init__()
        self.body, self.goal = mlp(nn.Tanh()), nn.Linear(3, 2)

    def forward(self, obs, goal):
        return self.body(obs), self.body(obs) + self.goal(goal)


class Open(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(3, 2)

    def forward(self, x):
        return self.layer(x[:, -3:])


class Counting(Open):
    def __init__(self):
        super().__init__()
        self.register_buffer("total", torch.zeros(1, 2))

    def forward(self, x):
        self.total.add_(self.layer(x))
        return self.total + 0


class Branching(Open):
    def forward(self, x):
        y = self.layer(x)
        if bool(y[0, 0] > 1e9):
            return -y
        return y


class Gaussian(nn.Module):
    """Builds a distribution to take its mean, as Stable-Baselines3's actors do."""

    def __init__(self, action=lambda normal: normal.mean):
        super().__init__()
        self.mean, self.log_std, self.action = mlp(nn.Tanh()), nn.Linear(6, 2), action

    def forward(self, x):
        mean = self.mean(x)
        spread = torch.ones_like(mean) * self.log_std(x).clamp(-20, 2).exp()
        normal = torch.distributions.Normal(mean, spread, validate_args=False)
        action = self.action(normal)
        return action.tanh(), normal.log_prob(action).sum(dim=1)


class Unflattened(nn.Module):
    """Gives the means and the spreads from one layer, as rsl_rl's heads do."""

    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(6, 6), nn.ELU(), nn.Unflatten(-1, (2, 3)))

    def forward(self, x):
        y = self.layers(x)
        return torch.cat([y[..., 0, :], y.sum(1), y.sum([1, 2], keepdim=True)[:, 0]], 1)


@pytest.mark.parametrize("form", ["trace", "export"])
def test_the_mean_of_a_distribution_loads_and_its_density_does_not(form, tmp_path):
    module = Gaussian().eval()
    path = saved(module, form, tmp_path)
    assert_same(load_network(path, output=0), lambda x: module(x)[0])
    with pytest.raises(Unsupported, match="of the input is not part of a known activation"):
        load_network(path, output=1)


@pytest.mark.parametrize("form", ["trace", "export"])
def test_a_sampled_action_is_refused_as_such(form, tmp_path):
    with pytest.raises(InputError, match="draws a random sample"):
        load_network(saved(Gaussian(lambda normal: normal.rsample()), form, tmp_path), output=0)


@pytest.mark.parametrize("form", ["script", "export"])
def test_an_unflattened_head_matches_torch(form, tmp_path):
    module = Unflattened().eval()
    assert_same(load_network(saved(module, form, tmp_path)), module)


class Narrow(Open):
    def forward(self, x):
        return self.layer(x[:, :3].to(torch.bfloat16).float())


@pytest.mark.parametrize("form", ["trace", "export"])
def test_a_cast_to_bfloat16_is_named(form, tmp_path):
    with pytest.raises(InputError, match="computes in bfloat16"):
        load_network(saved(Narrow(), form, tmp_path))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [Activations, Wired])
def test_every_form_matches_torch(kind, form, tmp_path):
    module = kind().eval()
    assert_same(read_torch(saved(module, form, tmp_path), Choices()), module)


def test_a_decomposed_export_with_a_dynamic_batch_loads(tmp_path):
    module = mlp(nn.ELU(), nn.BatchNorm1d(6), nn.SiLU())
    batch = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(module, (torch.randn(5, 6),), dynamic_shapes=batch)
    torch.export.save(program.run_decompositions(), tmp_path / "policy.pt2")
    assert_same(load_network(tmp_path / "policy.pt2"), module)


def test_a_module_is_read_in_evaluation_mode_and_left_as_it_was():
    module = mlp(nn.Dropout(), nn.ReLU()).train()
    network = load_network(module)
    assert all(part.training for part in module.modules())
    assert_same(network, module.eval())


@pytest.mark.parametrize("form", ["module", "script", "export"])
def test_extra_inputs_and_outputs_are_chosen_not_guessed(form, tmp_path):
    module, goal = TwoWay(), [1.0, 2.0, 3.0]
    source = saved(module, form, tmp_path, (1, 6), (1, 3))
    with pytest.raises(InputError, match=r"\['obs', 'goal'\].*`constants`"):
        load_network(source)
    with pytest.raises(InputError, match="name the action with `output`"):
        load_network(source, constants={"goal": goal})
    network = load_network(source, output=1, constants={"goal": goal})
    assert_same(network, lambda x: module(x, torch.tensor(goal))[1])


@pytest.mark.parametrize("form", ["module", "script"])
def test_an_open_input_size_must_be_given(form, tmp_path):
    module = Open()
    source = saved(module, form, tmp_path)
    with pytest.raises(InputError, match="give the size as `input`"):
        load_network(source)
    assert_same(load_network(source, input="[6]"), module)


@pytest.mark.parametrize("form", ["module", "script", "export"])
def test_what_the_kernels_cannot_take_is_refused_by_name(form, tmp_path):
    with pytest.raises(Unsupported, match="layer_norm"):
        read_torch(saved(mlp(nn.LayerNorm(6)), form, tmp_path), Choices())
    with pytest.raises(InputError, match="changes its own state"):
        load_network(saved(Counting().requires_grad_(False), form, tmp_path, (1, 3)))


@pytest.mark.parametrize("form", ["module", "script"])
def test_a_branch_that_no_sample_takes_is_refused(form, tmp_path):
    with pytest.raises(Unsupported):
        load_network(saved(Branching(), form, tmp_path))


@pytest.mark.parametrize("form", ["script", "export"])
def test_a_file_in_training_mode_is_refused(form, tmp_path):
    with pytest.raises(InputError, match="dropout is in training mode"):
        load_network(saved(mlp(nn.Dropout()).train(), form, tmp_path))


@pytest.mark.parametrize("form", ["module", "script", "export"])
def test_the_self_check_refuses_a_misread_operator(form, tmp_path, monkeypatch):
    monkeypatch.setitem(machines.FUNCTIONS, "silu", machines.FUNCTIONS["gelu"])
    with pytest.raises(InputError, match="self-check failed"):
        load_network(saved(mlp(nn.SiLU()), form, tmp_path))


@pytest.mark.parametrize("zipped", [True, False])
def test_a_state_dict_needs_its_activation(zipped, tmp_path):
    module, path = mlp(*[nn.LeakyReLU(0.2)] * 6), tmp_path / "policy.pth"
    torch.save(module.state_dict(), path, _use_new_zipfile_serialization=zipped)
    with pytest.raises(InputError, match="name it with `activation`"):
        load_network(path)
    assert_same(load_network(path, activation="leaky_relu(0.2)"), module)


def test_named_layers_are_listed_with_an_activation_for_each(tmp_path):
    sizes = {"mu": (5, 2), "log_std": (5, 2), "fc1": (6, 5), "fc2": (5, 5)}
    parts = nn.ModuleDict({name: nn.Linear(*size) for name, size in sizes.items()})
    torch.save(parts.state_dict(), tmp_path / "policy.pt")
    network = load_network(tmp_path / "policy.pt", output="fc, mu", activation="ReLU, relu, tanh")
    assert_same(network, lambda x: parts.mu(parts.fc2(parts.fc1(x).relu()).relu()).tanh())


def test_a_checkpoint_lists_its_stacks_and_normalisers(tmp_path):
    parts = nn.ModuleDict({"actor": mlp(nn.ELU()), "critic": mlp(nn.ELU())})
    mean, deviation, path = torch.randn(1, 6), torch.rand(1, 6) + 0.1, tmp_path / "model_9.pt"
    statistics = {"_mean": mean, "_std": deviation}
    weights = {"std": torch.ones(2), **parts.state_dict()}
    torch.save({"model_state_dict": weights, "obs_norm_state_dict": statistics, "iter": 9}, path)
    with pytest.raises(InputError, match=r"model_state_dict\.actor' \(6 → 6 → 2\).*critic"):
        load_network(path, activation="elu")
    with pytest.raises(InputError, match=r"normalisers are \['obs_norm_state_dict'\]"):
        load_network(path, activation="elu", output="actor")
    network = load_network(path, activation="elu", output="actor", input="obs_norm_state_dict")
    assert_same(network, lambda x: parts.actor((x - mean) / (deviation + 0.01)))


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (mlp(nn.LayerNorm(6)), "1.weight is not part of a dense layer"),
        (mlp(nn.GRUCell(6, 6)), "recurrent"),
        (mlp(nn.Conv1d(1, 1, 1)), "CNN"),
        (mlp(nn.ReLU()).half(), "Half"),
        (mlp(nn.ReLU()).bfloat16(), "bfloat16"),
    ],
)
def test_a_state_dict_with_other_layers_is_refused(module, message, tmp_path):
    torch.save(module.state_dict(), tmp_path / "policy.pt")
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / "policy.pt", activation="relu")


def test_pickled_code_in_a_checkpoint_is_not_run(tmp_path):
    module, marker, path = mlp(nn.ReLU()), tmp_path / "marker", tmp_path / "policy.pt"
    torch.save({"weights": module.state_dict(), "extra": Marker(marker)}, path)
    assert_same(load_network(path, activation="relu"), module)
    assert not marker.exists()
    torch.load(path, weights_only=False)["extra"].close()
    assert marker.exists()
    torch.save(module, path)
    with pytest.raises(InputError, match=r"pickled torch\.nn.*Sequential"):
        load_network(path, activation="relu")


def test_pickled_code_in_an_export_is_not_run(tmp_path):
    module, marker = mlp(nn.ReLU()), tmp_path / "marker"
    payload, path = pickle.dumps(Marker(marker)), saved(module, "export", tmp_path)
    rewritten(path, lambda name, data: payload if "sample_inputs" in name else data)
    assert_same(load_network(path), module)
    rewritten(path, lambda name, data: payload if "/weight_" in name else data)
    rewritten(path, lambda _, data: data.replace(b'"use_pickle": false', b'"use_pickle": true'))
    with pytest.raises(InputError, match="pickled object"):
        load_network(path)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("method", "refusal"),
    [
        ("def __setstate__(self, state: int) -> None:\n    {}", "__setstate__"),
        ("def forward(self, x: Tensor) -> Tensor:\n    {}\n    return x", "operator from_file"),
        ("def unused(self, x: Tensor={}) -> Tensor:\n    return x", None),
    ],
)
def test_torchscript_that_writes_a_file_is_not_run(method, refusal, tmp_path, monkeypatch):
    module, marker = nn.Linear(6, 2), tmp_path / "marker"
    text = method.format(f'torch.from_file("{marker}", True, 1)')
    added = f"  {text}\n  def forward".encode()
    path = saved(module, "script", tmp_path)
    rewritten(path, lambda name, x: x.replace(b"  def forward", added) if name[-3:] == ".py" else x)
    monkeypatch.setattr(torch.jit, "load", lambda *_, **__: pytest.fail("torch was given it"))
    if refusal:
        with pytest.raises(InputError, match=refusal):
            load_network(path)
    else:
        assert_same(load_network(path), module)
    assert not marker.exists()


@pytest.mark.parametrize("form", ["script", "export"])
def test_missing_torch_and_a_cut_file_name_their_cure(form, tmp_path, monkeypatch):
    path = saved(mlp(nn.ReLU()), form, tmp_path)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "torch", None)
        with pytest.raises(InputError, match="pip install torch"):
            load_network(path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="cut short"):
        load_network(path)


@pytest.mark.skipif(not POLICIES.is_dir(), reason="../shared/policies is absent")
def test_real_torchscript_policies_match_their_runtime(monkeypatch):
    loads, load = [], torch.jit.load
    monkeypatch.setattr(torch.jit, "load", lambda *a, **k: loads.append(a) or load(*a, **k))
    case = json.loads((POLICIES / "expected.json").read_text())["robot_lab_go2.pt"]
    network = load_network(POLICIES / "robot_lab_go2.pt")
    np.testing.assert_allclose(network(case["input"]), case["output"], atol=1e-4)
    assert len(loads) == 1
