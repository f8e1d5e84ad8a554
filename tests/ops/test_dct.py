import scipy.fft
import torch

from framemend.ops import BlockDct, reference_path
from framemend.ops.dct import ZIGZAG, dct_matrix


def blocks():
    """Noise, and the blocks that make each coefficient as large as it can be."""
    noise = torch.randint(-255, 256, (200, 64), generator=torch.Generator().manual_seed(0))
    return torch.cat([noise, 255 * torch.kron(dct_matrix(8), dct_matrix(8)).sign().long()]).short()


def test_it_agrees_with_scipy_and_inverts(device):
    dct, pixels = BlockDct().to(device), blocks()
    exact = torch.from_numpy(
        scipy.fft.dctn(pixels.view(-1, 8, 8).double().numpy(), axes=(1, 2), norm="ortho")
    )
    coefficients = dct(pixels.to(device))
    assert (coefficients.cpu() / 16 - exact.flatten(1)[:, list(ZIGZAG)]).abs().max() < 0.5
    assert torch.equal(dct.inverse(coefficients).cpu(), pixels)


def test_the_kernel_equals_plain_torch_even_for_the_worst_coefficients():
    dct = BlockDct()
    worst = (32767 * torch.kron(dct_matrix(8), dct_matrix(8)).sign().T[:, list(ZIGZAG)]).short()
    fast = dct(blocks()), dct.inverse(worst)
    with reference_path():
        assert torch.equal(fast[0], dct(blocks()))
        assert torch.equal(fast[1], dct.inverse(worst))
