function [y, states] = simulate_network(s, u, z)
%SIMULATE_NETWORK Run the struct Network of a saved model, for SIMULATE_IMPLICIT.

order = numel(z);
units = numel(s.L);
if units
    of_units = [s.C1, s.D11, s.D12, s.bv] ./ s.L;
end
of_states = s.E \ [s.F, s.B1, s.B2, s.bx];
signals = [zeros(order + units, size(u, 2)); u; ones(1, size(u, 2))];
for t = 1:size(u, 2)
    signals(1:order, t) = z;
    for k = 1:units
        signals(order + k, t) = ramp(min(of_units(k, :) * signals(:, t), s.Limits(k)));
    end
    z = of_states * signals(:, t);
end
y = [s.C2, s.D21, s.D22, s.by] * signals;
states = signals(1:order, :);
end

function w = ramp(v)
root = sqrt(v * v + 1);
if v > 0
    w = 0.5 * (v + root - 1);
else
    w = 0.5 / (root - v) - 0.5;  % the same, without cancelling
end
end
