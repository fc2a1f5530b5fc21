"""A PyTorch module fitted by maximum likelihood, with bounds and standard errors.

Counts from a decaying source, over a constant background.
"""

import torch
from torch.nn import Parameter

from trustrw.torch import minimize


class Decay(torch.nn.Module):
    def __init__(self, amplitude: float, rate: float, background: float) -> None:
        super().__init__()
        self.amplitude = Parameter(torch.tensor(amplitude))
        self.rate = Parameter(torch.tensor(rate))
        self.background = Parameter(torch.tensor(background))

    def forward(self, times: torch.Tensor) -> torch.Tensor:
        return self.amplitude * torch.exp(-self.rate * times) + self.background


times = torch.linspace(0, 10, 100)
counts = torch.poisson(Decay(200.0, 0.7, 10.0)(times).detach(), torch.Generator().manual_seed(0))
model = Decay(1.0, 1.0, 1.0)


def closure() -> torch.Tensor:
    return -torch.distributions.Poisson(model(times)).log_prob(counts).sum()


result = minimize(closure, model.named_parameters(), bounds=(0, None))
errors = result.standard_errors()
print(result.message)
for name, value in model.named_parameters():
    print(f"{name} = {value.item():.3f} ± {errors[name]:.3f}")
