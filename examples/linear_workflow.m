% A linear workflow: look at the data, estimate, validate, analyse, save.

% This needs the System Identification Toolbox, and for lrest the
% Python package's command sysid-lr (see matlab_interop/README.md).
% linear_workflow.py has the same steps on the same lines.

addpath(fullfile(fileparts(mfilename('fullpath')), '..', 'matlab_interop'));

% A flexible drive with a lightly damped mode, measured with noise around its operating point.
rng(1);
u = idinput(1000, 'rbs', [0, 0.4], [4, 6]);
y = filter([0, 0.01, 0.03, 0.01], [1, -2.6, 2.452, -0.8316], u - 5);
y = 40 + y + 0.1 * randn(1000, 1);
z = iddata(y, u, 0.02, 'InputName', 'torque', 'OutputName', 'speed');
z.InputUnit = 'N m';
z.OutputUnit = 'rad/s';
figure, plot(z)

% Remove the operating point, and keep the end of the record for validation.
z = detrend(z);
ze = z(1:600);
zv = z(601:1000);

% Three estimates. That of lrest comes with a proof of stability.
m1 = arx(ze, [3, 3, 1]);
m2 = n4sid(ze, 3);
m3 = lrest(ze, 3);
present(m3)

% Validate on the part that no estimate has seen.
figure, compare(zv, m1, m2, m3)
saveas(gcf, 'drive_fit.png');
figure, resid(zv, m3)
[~, fit] = compare(zv, m3);
fprintf('Fit to validation data: %.1f%%\n', fit);

% Analyse, and save.
figure, bode(m1, m2, m3)
saveas(gcf, 'drive_bode.png');
disp(abs(pole(m3)))
save('drive.mat', 'm3', 'zv');
drawnow
