import pytest
import torch

from framemend.bench.stand_in import stand_in_cuda
from framemend.ops import SadMatcher, reference_path


@pytest.fixture
def counts():
    with stand_in_cuda() as counts:
        yield counts


def test_tensors_keep_their_data_and_their_device_through_views_and_modules(counts):
    host = torch.arange(6.0).view(2, 3)
    layer = torch.nn.Linear(3, 1)
    expected = layer(host)
    result = layer.to("cuda")(host.cuda())
    assert all(t.device.type == "cuda" for t in (result, result.T[0], result.new_zeros(2), layer.weight))
    assert not host.is_cuda
    assert torch.equal(result.cpu(), expected)
    result.sum().backward()
    assert layer.weight.grad.is_cuda
    assert layer.weight.grad.tolist() == [[3, 5, 7]]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda here, host: here + host,
        lambda here, host: torch.cat([host, here]),
        lambda here, host: host[here],
        lambda here, host: here.index_select(0, host),
        lambda here, host: here.numpy(),
        lambda here, host: here[None] @ here[:, None],
    ],
)
def test_what_cuda_refuses_is_refused(counts, mistake):
    with pytest.raises((RuntimeError, TypeError), match=r"(?i)cuda"):
        mistake(torch.arange(3, device="cuda"), torch.arange(3))


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        (lambda x: (x.view(2, 2).T[0], torch.ones(9) + 1), (0, 0, 0)),
        (lambda x: x * 2 + torch.tensor(1), (2, 0, 0)),
        (lambda x: x[x > 1], (2, 0, 1)),
        (lambda x: x[torch.tensor([0, 1])], (1, 1, 1)),
        (lambda x: x.new_tensor([1, 2]), (0, 1, 1)),
        (lambda x: torch.ones(2).to(x.device, non_blocking=True), (0, 1, 0)),
        (lambda x: bool(x.any()), (1, 0, 1)),
        (lambda x: x.tolist(), (0, 1, 1)),
        (lambda x: torch.zeros(4).copy_(x), (0, 1, 1)),
    ],
)
def test_launches_transfers_and_synchronisations(counts, work, expected):
    values = torch.arange(4, device="cuda")
    counts.reset()
    work(values)
    assert (counts.launches, counts.transfers, counts.synchronisations) == expected


def test_a_triton_kernel_is_one_launch_and_gives_the_references_bits(counts):
    noise = torch.randint(
        256, (1, 8, 8), dtype=torch.uint8, generator=torch.Generator().manual_seed(0)
    ).cuda()
    counts.reset()
    fast = SadMatcher().volume(noise[:, :4, :4], noise)
    assert (counts.launches, fast.is_cuda) == (1, True)
    with reference_path():
        assert torch.equal(fast, SadMatcher().volume(noise[:, :4, :4], noise))
    assert counts.launches > 3
