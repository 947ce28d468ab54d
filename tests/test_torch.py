import copy
import io

import numpy as np
import pytest

from .processes import finish, start

torch = pytest.importorskip("torch")
from torch.utils.checkpoint import checkpoint  # noqa: E402

from blockopt_sklearn.torch import VRCCD, Batches, layer_blocks  # noqa: E402

nn, assert_close = torch.nn, torch.testing.assert_close
X = torch.from_numpy(np.random.default_rng(0).normal(size=(40, 4)))
Y = (X[:, :1] * X[:, 1:2]).tanh()


def network(*middle):
    torch.manual_seed(0)
    layers = (
        nn.Linear(4, 5),
        nn.Tanh(),
        *middle,
        nn.Linear(5, 3),
        nn.Tanh(),
        nn.Linear(3, 1),
    )
    return nn.Sequential(*layers).double()


def closure_of(model):
    def closure(batch=(X, Y)):
        loss = nn.functional.mse_loss(model(batch[0]), batch[1])
        loss.backward()
        return loss

    return closure


def flat(model):
    return nn.utils.parameters_to_vector(model.parameters()).detach()


def gradient(point, batch):
    model = network()
    nn.utils.vector_to_parameters(point.clone(), model.parameters())
    closure_of(model)(batch)
    return torch.cat([weights.grad.ravel() for weights in model.parameters()])


@pytest.mark.parametrize(
    ("sampling", "cyclic", "probability"),
    [
        ("block", True, 0.3),
        ("cycle", True, 0.3),
        ("cycle", True, 1),
        ("cycle", False, 0.3),
        ("cycle", False, 1),
    ],
    ids=["VR-CCD", "VRO-CCD", "SCCD", "PAGE", "SGD"],
)
def test_cycles_match_a_transcription(sampling, cyclic, probability):
    model, batches, drawn = network(), Batches(X, Y, batch_size=16), []
    optimizer = VRCCD(
        layer_blocks(model), 0.2, weight_decay=0.1, l1=0.01, probability=probability,
        sampling=sampling, cyclic=cyclic,
    )  # fmt: skip
    blocks = [slice(0, 25), slice(25, 43), slice(43, 47)] if cyclic else [slice(None)]
    x, g, last, coins = flat(model), torch.zeros(47).double(), {}, []
    for _ in range(25):
        optimizer.step(
            closure_of(model),
            lambda large: drawn.append((large, batches(large))) or drawn[-1][1],
        )
        for j, block in enumerate(blocks):
            if j == 0 or sampling == "block":
                large, batch = drawn.pop(0)
                coins.append(large)
            now = gradient(x, batch)
            g[block] = (now if large else g + now - gradient(last[j], batch))[block]
            last[j], moved = x.clone(), x[block] - 0.2 * g[block]
            x[block] = (
                moved.sign() * (moved.abs() - 0.2 * 0.01).clamp(min=0) / (1 + 0.2 * 0.1)
            )
        assert not drawn
        assert_close(flat(model), x, atol=1e-12, rtol=0)
    assert np.mean(coins) == pytest.approx(probability, abs=0.2)


def test_a_plain_closure_on_one_block_is_sgd_also_under_a_scheduler():
    results = []
    for kind in (VRCCD, torch.optim.SGD):
        model = network()
        optimizer = kind(model.parameters(), lr=0.3)
        scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 10)
        for _ in range(10):
            optimizer.zero_grad()
            loss = optimizer.step(closure_of(model))
            scheduler.step()
        results.append((flat(model), loss))
    assert_close(*results)


def test_variance_reduction_reaches_the_optimum_where_sccd_cannot():
    errors = []
    for probability, size in ((None, None), (1, 7)):
        model = nn.Linear(4, 1).double()
        optimizer = VRCCD(
            [{"params": w} for w in model.parameters()],
            0.1,
            probability=probability,
            seed=0,
        )
        batches = Batches(X, Y, batch_size=size, seed=0)
        while batches.epochs < 100:
            optimizer.step(closure_of(model), batches)
        exact = torch.linalg.lstsq(torch.hstack((X, torch.ones(40, 1))), Y).solution
        errors.append((flat(model) - exact[:, 0]).norm())
    assert errors[0] < 1e-8 < 1e-3 < errors[1]


def test_both_points_see_the_same_dropout():
    model = network(nn.Dropout(0.5))
    optimizer = VRCCD(layer_blocks(model), 0.0, probability=1e-9)
    optimizer.step(closure_of(model))
    first = copy.deepcopy(optimizer.state_dict()["state"])
    optimizer.step(closure_of(model))
    assert_close(optimizer.state_dict()["state"], first)


def test_a_saved_run_goes_on_the_same():
    def make(seed):
        model = network()
        optimizer = VRCCD(layer_blocks(model), 0.1, sampling="block", seed=seed)
        return model, optimizer, Batches(X, Y, batch_size=9, seed=seed)

    def train(model, optimizer, batches):
        for _ in range(7):
            optimizer.step(closure_of(model), batches)
        return flat(model)

    first, second, file = make(1), make(2), io.BytesIO()
    train(*first)
    torch.save([part.state_dict() for part in first], file)
    file.seek(0)
    for part, state in zip(second, torch.load(file), strict=True):
        part.load_state_dict(state)
    assert torch.equal(train(*first), train(*second))


class Awkward(nn.Module):
    def __init__(self):
        super().__init__()
        self.words, self.unused = nn.Embedding(40, 4, sparse=True), nn.Linear(2, 2)
        self.frozen, self.norm = (
            nn.Linear(4, 4).requires_grad_(False),
            nn.BatchNorm1d(4),
        )
        self.inner = nn.utils.parametrizations.spectral_norm(nn.Linear(4, 4))
        self.out = nn.Linear(4, 1)

    def forward(self, rows):
        hidden = self.norm(self.frozen(self.words(rows)))
        hidden = torch.utils.checkpoint.checkpoint(
            self.inner, hidden, use_reentrant=True
        )
        return self.out(hidden)


@pytest.mark.filterwarnings("ignore:None of the inputs have requires_grad")
def test_frozen_unused_sparse_and_checkpointed_layers():
    import torch.utils.checkpoint

    torch.manual_seed(0)
    model = Awkward().double()
    before, blocks = copy.deepcopy(dict(model.named_parameters())), layer_blocks(model)
    optimizer, closure = VRCCD(blocks, 0.05, probability=0.5), closure_of(model)
    losses = [optimizer.step(lambda: closure((torch.arange(40), Y))) for _ in range(20)]
    assert losses[-1] < losses[0]
    assert [len(block["params"]) for block in blocks] == [1, 2, 2, 2, 2, 2]
    for name, weights in model.named_parameters():
        assert torch.equal(weights, before[name]) == name.startswith(
            ("un", "frozen")
        ), name
        assert weights.requires_grad != name.startswith("frozen")


def test_an_interrupted_correction_leaves_the_model_as_it_was():
    model = network()
    optimizer = VRCCD(layer_blocks(model), 0.1, probability=1e-9)
    optimizer.step(closure_of(model))
    before = flat(model)
    with pytest.raises(ZeroDivisionError):
        optimizer.step(lambda: 1 / 0)
    assert torch.equal(flat(model), before)
    assert all(weights.requires_grad for weights in model.parameters())


def test_each_shuffle_deals_every_row_once():
    batches = Batches(torch.arange(10), batch_size=4, small_batch_size=2)
    rows = torch.cat([batches(large)[0] for large in [True, True, True, False] * 2])
    assert rows[:20].reshape(2, 10).sort().values.tolist() == [list(range(10))] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: VRCCD(w, -1), "lr must be"),
        (lambda w: VRCCD(w, 1, probability=0), "probability must be"),
        (
            lambda w: VRCCD([{"params": w, "sampling": "block"}], 1),
            "holds for all groups",
        ),
        (lambda w: VRCCD(w, 1).step(), "needs a closure"),
        (lambda w: VRCCD(w, 1).step(print, print), "Pass probability"),
        (lambda w: Batches(X, Y[:3]), "one positive length"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(network().parameters())


def test_importing_the_package_does_not_import_torch(tmp_path):
    code = "import sys, blockopt_sklearn; print('torch' in sys.modules)"
    assert finish(start(code, tmp_path)) == ["False"]


def test_an_unused_head_is_left_alone():
    model, head = network(), nn.Linear(2, 2)
    before = flat(head)
    optimizer = VRCCD(layer_blocks(model) + layer_blocks(head), 0.1, weight_decay=1)
    batches = Batches(X, Y)
    for _ in range(5):
        optimizer.step(closure_of(model), batches)
    assert_close(flat(head), before, rtol=0, atol=0)
    assert batches.epochs < 5  # it has not forced fresh estimates


def test_a_thawed_layer_gets_a_fresh_estimate():
    model, asked = network(), []
    optimizer = VRCCD(layer_blocks(model), 0.1, probability=1e-9)
    for trained in (True, True, False, False, True, True):
        model[0].requires_grad_(trained)
        optimizer.step(closure_of(model), lambda large: asked.append(large) or (X, Y))
    assert asked == [True, False, True, False, True, False]


def test_a_layer_inside_and_outside_a_reentrant_checkpoint():
    def train(call):
        torch.manual_seed(0)
        model = nn.ModuleList([nn.Linear(4, 4), nn.Linear(4, 4)]).double()

        def predict(rows):
            hidden = model[0](rows)
            return (call(model[1], hidden) + model[1](hidden.tanh())).sum(1, True)

        VRCCD(layer_blocks(model), 0.1).step(closure_of(predict))
        return flat(model)

    checkpointed = train(
        lambda layer, rows: checkpoint(layer, rows, use_reentrant=True)
    )
    assert_close(checkpointed, train(lambda layer, rows: layer(rows)))


def test_distributed_data_parallel(tmp_path, monkeypatch):
    def train(model):
        optimizer = VRCCD(layer_blocks(model), 0.1, seed=0)
        batches = Batches(X, Y, seed=0)
        for _ in range(4):
            optimizer.step(closure_of(model), batches)
        return flat(model)

    expected = train(network())
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    store = (tmp_path / "store").as_uri()
    torch.distributed.init_process_group("gloo", store, rank=0, world_size=1)
    try:
        assert_close(train(nn.parallel.DistributedDataParallel(network())), expected)
    finally:
        torch.distributed.destroy_process_group()
