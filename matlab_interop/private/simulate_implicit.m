function [y, x] = simulate_implicit(simulate, s, u, x0)
%SIMULATE_IMPLICIT Run the struct Implicit or Network of a saved model. docs/file-format.md describes both.
%   [y, states] = simulate(s, u, z) works in scaled units, with a column for each sample.

order = numel(s.StateOffset);
[u, lines] = delay_inputs(u, x0(order + 1:end), s.InputDelay);
sizes = max(abs(s.StateMatrix), [], 2);  % the states may differ in size by many orders of magnitude
z = (s.StateMatrix ./ sizes) \ ((x0(1:order) - s.StateOffset) ./ sizes);
[y, states] = simulate(s, (u' - s.InputOffset) ./ s.InputScale, z);
y = (s.OutputOffset + s.OutputMatrix * y)';
x = [(s.StateOffset + s.StateMatrix * states)', lines];
end

function [u, lines] = delay_inputs(u, past, delays)
% The delayed inputs, and the states u(t-1), ..., u(t-d) of each input in turn.
lines = zeros(size(u, 1), numel(past));
slot = 0;
for k = 1:numel(delays)
    for lag = 1:delays(k)
        slot = slot + 1;
        u(:, k) = [past(slot); u(1:end - 1, k)];
        lines(:, slot) = u(:, k);
    end
end
end
