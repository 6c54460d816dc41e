-- A ledger as dpstats 0.1.0 wrote it. Never regenerate this: every later version must open it.
BEGIN TRANSACTION;
CREATE TABLE dpstats_aliases (
	kind TEXT NOT NULL,
	alias TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	PRIMARY KEY (kind, alias),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_aliases" VALUES('name','["released", "visits"]',1);
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/visits/{date}.csv',1);
INSERT INTO "dpstats_aliases" VALUES('name','["released", "stays"]',2);
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/stays/{date}.csv',2);
INSERT INTO "dpstats_aliases" VALUES('name','["released", "labs"]',3);
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/labs/{date}.csv',3);
CREATE TABLE dpstats_budgets (
	id INTEGER NOT NULL,
	accounting TEXT NOT NULL,
	partitioned BOOLEAN NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	opened_at TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "dpstats_budgets" VALUES(1,'sum',0,'100','1/100000','2026-12-25T13:04:52.951117+00:00');
INSERT INTO "dpstats_budgets" VALUES(2,'zcdp',0,'20','1/1000000','2026-12-25T13:04:52.956319+00:00');
INSERT INTO "dpstats_budgets" VALUES(3,'sum',1,'1','0','2026-12-25T13:04:52.959145+00:00');
CREATE TABLE dpstats_charges (
	run_key TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	rho TEXT NOT NULL,
	FOREIGN KEY(run_key) REFERENCES dpstats_runs ("key"),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_charges" VALUES('6689bafc2b4aaafb08faafb27e42e182a60470f989c8803356384f92421e6bb3',1,'','41/10','1/10000000','2285023670202064322289682784080744275863044942849/285449538541191976211657193889899027276549324800');
INSERT INTO "dpstats_charges" VALUES('913d4d91e819f56781212305b23215132a9c94c87e666fc3742fb0ade9b845b0',2,'','0','0','1/20');
INSERT INTO "dpstats_charges" VALUES('affa3bea21a3efb5227533ff47f89a1c49799a5dd10e1b034461ffe1a5252ab3',3,'2026-03-01','3/10','0','9/200');
INSERT INTO "dpstats_charges" VALUES('a4f3539d00eaaffff296243b0ba7b23bfa5236c7e02fa8283370b47f33804cde',1,'','41/10','1/10000000','2285023670202064322289682784080744275863044942849/285449538541191976211657193889899027276549324800');
INSERT INTO "dpstats_charges" VALUES('4f26f6a09055d06df518428cc385212f1993300130188b0b55d96a8a2db61d0a',2,'','0','0','1/20');
INSERT INTO "dpstats_charges" VALUES('28e9d25543d6120d860f56db5c442ff8ab0abdba16b8a81624b71b0c6f6e735a',3,'2026-03-02','3/10','0','9/200');
INSERT INTO "dpstats_charges" VALUES('065ff15454efd120429ee7e6b36276adbde9851caf3f13eb983c40e94ec17213',1,'','41/10','1/10000000','2285023670202064322289682784080744275863044942849/285449538541191976211657193889899027276549324800');
INSERT INTO "dpstats_charges" VALUES('b4c6f543ab539844b9c687f3111a5f16cbc61e3342c70385522200518cc12bab',2,'','0','0','1/20');
INSERT INTO "dpstats_charges" VALUES('cc16b3b929585a306378a9995f1df6825093377ad8c1f5ec104668d26b49d1c0',3,'2026-03-02','3/10','0','9/200');
INSERT INTO "dpstats_charges" VALUES('7bdc1e3e8294314686135d7272263741957508eba9f2b8a87c47435c7dd153ee',1,'','41/10','1/10000000','2285023670202064322289682784080744275863044942849/285449538541191976211657193889899027276549324800');
INSERT INTO "dpstats_charges" VALUES('4f6e6980397f062b814c4d2a9762e38578733a38c69db2a3855d5bd098850683',2,'','0','0','1/20');
INSERT INTO "dpstats_charges" VALUES('5d263d227cad7dea02bd2671daace25bdde56613d1fb311ce3d1d0df0745ae01',3,'2026-03-04','3/10','0','9/200');
CREATE TABLE dpstats_claims (
	file TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	PRIMARY KEY (file),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-01.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:stays/2026-03-01.csv@',2,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:archive/first.csv@',3,'2026-03-01');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-02.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:stays/2026-03-02.csv@',2,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:labs/2026-03-02.csv@',3,'2026-03-02');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-04.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:stays/2026-03-04.csv@',2,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:labs/2026-03-04.csv@',3,'2026-03-04');
CREATE TABLE dpstats_deliveries (
	notice TEXT NOT NULL,
	PRIMARY KEY (notice)
);
INSERT INTO "dpstats_deliveries" VALUES('54f80a6eea7ea6d157ed8a83235000577afdf265a4c23703827fc05d108e9898');
INSERT INTO "dpstats_deliveries" VALUES('bc8e663b6569cd27c89f4177205aa7715262e12ed70ae3e26f4233d9aea09907');
CREATE TABLE dpstats_grants (
	id INTEGER NOT NULL,
	budget_id INTEGER NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	reason TEXT NOT NULL,
	granted_by TEXT NOT NULL,
	granted_at TEXT NOT NULL,
	PRIMARY KEY (id),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_grants" VALUES(1,1,'5/2','1/1000000','Approved for March','operator','2026-12-25T13:04:58.243810+00:00');
CREATE TABLE dpstats_runs (
	"key" TEXT NOT NULL,
	job TEXT NOT NULL,
	check_name TEXT NOT NULL,
	date DATE NOT NULL,
	revision TEXT NOT NULL,
	state TEXT NOT NULL,
	updated_at TEXT NOT NULL,
	reject BOOLEAN,
	document TEXT,
	PRIMARY KEY ("key"),
	CHECK ((state = 'released') = (reject IS NOT NULL AND document IS NOT NULL))
);
INSERT INTO "dpstats_runs" VALUES('6689bafc2b4aaafb08faafb27e42e182a60470f989c8803356384f92421e6bb3','released','drift','2026-03-01','','released','2026-12-25T13:04:53.625920+00:00',1,'{"format": 1, "name": "drift", "reject": true, "test": "mmd", "date": "2026-03-01", "revision": null, "alpha": 0.016666666666666666, "finding": "The samples differ. The effect is about 0.75 (98.33% interval 0.0625 to 1.44).", "subject": "Compared reference (age, stay, ward) with visits of 2026-03-01 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4.1, \u03b4 = 1e-07. Charged \u03b5 = 4.1, \u03b4 = 1e-07 to visits.", "treated_as_public": ["all of dataset reference", "which rows belong to one person (patient)"], "charged": [{"dataset": "visits", "partition": null, "doubled": false, "epsilon": 4.1, "delta": 1e-07}], "result": {"test": "mmd", "kind": "two_sample", "reject": true, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 4.0, "delta": 1e-07, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 4.0, "delta": 1e-07, "rho": 8.000000400000024}, {"purpose": "effect", "epsilon": 0.1, "delta": 0.0, "rho": 0.005}], "randomized": false, "method": "exact", "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": {"estimate": 0.75, "low": 0.0625, "high": 1.4375, "confidence": 0.9833333333333333}, "min_effect": null, "assumptions": ["a person is the record, and which rows are whose is public. To protect which sample a person is in, test that label for independence (hsic)."], "total_epsilon": 4.1}}');
INSERT INTO "dpstats_runs" VALUES('913d4d91e819f56781212305b23215132a9c94c87e666fc3742fb0ade9b845b0','released','age-and-stay','2026-03-01','','released','2026-12-25T13:04:53.766352+00:00',0,'{"format": 1, "name": "age-and-stay", "reject": false, "test": "hsic", "date": "2026-03-01", "revision": null, "alpha": 0.016666666666666666, "finding": "No dependence was found.", "subject": "Tested stays of 2026-03-01 (age) for independence of stays of 2026-03-01 (stay).", "guarantee": "Each row has R\u00e9nyi differential privacy of order 4 with \u03b5 = 0.2. Charged \u03c1 = 0.05 to stays.", "treated_as_public": [], "charged": [{"dataset": "stays", "partition": null, "doubled": false, "rho": 0.05}], "result": {"test": "hsic", "kind": "independence", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.2, "delta": 0.0, "renyi_order": 4.0, "charges": [{"purpose": "decision", "epsilon": 0.2, "delta": 0.0, "rho": 0.05}], "sensitivity": 0.019899997917572618, "noise_scale": 0.1258587577324246, "sizes": [200], "randomized": false, "method": "exact", "permutations": "uniform", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": [], "total_epsilon": 0.2}}');
INSERT INTO "dpstats_runs" VALUES('affa3bea21a3efb5227533ff47f89a1c49799a5dd10e1b034461ffe1a5252ab3','released','wards','2026-03-01','','released','2026-12-25T13:04:53.869282+00:00',0,'{"format": 1, "name": "wards", "reject": false, "test": "mmd", "date": "2026-03-01", "revision": null, "alpha": 0.016666666666666666, "finding": "No difference was found.", "subject": "Compared labs of 2026-03-01 where ''ward'' in (''north'') (age) with labs of 2026-03-01 where not ''ward'' in (''north'') (age).", "guarantee": "Each row has differential privacy with \u03b5 = 0.3. Charged \u03b5 = 0.3 to each date of labs.", "treated_as_public": ["which rows of labs have ''ward'' in (''north'') (an independence test can protect such a label)", "which rows of labs have not ''ward'' in (''north'') (an independence test can protect such a label)"], "charged": [{"dataset": "labs", "partition": "2026-03-01", "doubled": false, "epsilon": 0.3, "delta": 0.0}], "result": {"test": "kolmogorov", "kind": "two_sample", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.3, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 0.3, "delta": 0.0, "rho": 0.045}], "randomized": false, "method": null, "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["which rows the split or filter chose is public. To protect that label too, test it for independence (hsic)."], "total_epsilon": 0.3}}');
INSERT INTO "dpstats_runs" VALUES('a4f3539d00eaaffff296243b0ba7b23bfa5236c7e02fa8283370b47f33804cde','released','drift','2026-03-02','','released','2026-12-25T13:04:56.754294+00:00',1,'{"format": 1, "name": "drift", "reject": true, "test": "mmd", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "finding": "The samples differ. The effect is about 0.688 (98.33% interval 0 to 1.38).", "subject": "Compared reference (age, stay, ward) with visits of 2026-03-02 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4.1, \u03b4 = 1e-07. Charged \u03b5 = 4.1, \u03b4 = 1e-07 to visits.", "treated_as_public": ["all of dataset reference", "which rows belong to one person (patient)"], "charged": [{"dataset": "visits", "partition": null, "doubled": false, "epsilon": 4.1, "delta": 1e-07}], "result": {"test": "mmd", "kind": "two_sample", "reject": true, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 4.0, "delta": 1e-07, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 4.0, "delta": 1e-07, "rho": 8.000000400000024}, {"purpose": "effect", "epsilon": 0.1, "delta": 0.0, "rho": 0.005}], "randomized": false, "method": "exact", "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": {"estimate": 0.6875, "low": 0.0, "high": 1.375, "confidence": 0.9833333333333333}, "min_effect": null, "assumptions": ["a person is the record, and which rows are whose is public. To protect which sample a person is in, test that label for independence (hsic)."], "total_epsilon": 4.1}}');
INSERT INTO "dpstats_runs" VALUES('4f26f6a09055d06df518428cc385212f1993300130188b0b55d96a8a2db61d0a','released','age-and-stay','2026-03-02','','released','2026-12-25T13:04:56.870328+00:00',0,'{"format": 1, "name": "age-and-stay", "reject": false, "test": "hsic", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "finding": "No dependence was found.", "subject": "Tested stays of 2026-03-02 (age) for independence of stays of 2026-03-02 (stay).", "guarantee": "Each row has R\u00e9nyi differential privacy of order 4 with \u03b5 = 0.2. Charged \u03c1 = 0.05 to stays.", "treated_as_public": [], "charged": [{"dataset": "stays", "partition": null, "doubled": false, "rho": 0.05}], "result": {"test": "hsic", "kind": "independence", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.2, "delta": 0.0, "renyi_order": 4.0, "charges": [{"purpose": "decision", "epsilon": 0.2, "delta": 0.0, "rho": 0.05}], "sensitivity": 0.019899997917572618, "noise_scale": 0.1258587577324246, "sizes": [200], "randomized": false, "method": "exact", "permutations": "uniform", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": [], "total_epsilon": 0.2}}');
INSERT INTO "dpstats_runs" VALUES('28e9d25543d6120d860f56db5c442ff8ab0abdba16b8a81624b71b0c6f6e735a','released','wards','2026-03-02','','released','2026-12-25T13:04:56.961270+00:00',0,'{"format": 1, "name": "wards", "reject": false, "test": "mmd", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "finding": "No difference was found.", "subject": "Compared labs of 2026-03-02 where ''ward'' in (''north'') (age) with labs of 2026-03-02 where not ''ward'' in (''north'') (age).", "guarantee": "Each row has differential privacy with \u03b5 = 0.3. Charged \u03b5 = 0.3 to each date of labs.", "treated_as_public": ["which rows of labs have ''ward'' in (''north'') (an independence test can protect such a label)", "which rows of labs have not ''ward'' in (''north'') (an independence test can protect such a label)"], "charged": [{"dataset": "labs", "partition": "2026-03-02", "doubled": false, "epsilon": 0.3, "delta": 0.0}], "result": {"test": "kolmogorov", "kind": "two_sample", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.3, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 0.3, "delta": 0.0, "rho": 0.045}], "randomized": false, "method": null, "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["which rows the split or filter chose is public. To protect that label too, test it for independence (hsic)."], "total_epsilon": 0.3}}');
INSERT INTO "dpstats_runs" VALUES('065ff15454efd120429ee7e6b36276adbde9851caf3f13eb983c40e94ec17213','released','drift','2026-03-02','corrected','released','2026-12-25T13:04:57.972495+00:00',1,'{"format": 1, "name": "drift", "reject": true, "test": "mmd", "date": "2026-03-02", "revision": "corrected", "alpha": 0.016666666666666666, "finding": "The samples differ. The effect is about 0.688 (98.33% interval 0 to 1.38).", "subject": "Compared reference (age, stay, ward) with visits of 2026-03-02 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4.1, \u03b4 = 1e-07. Charged \u03b5 = 4.1, \u03b4 = 1e-07 to visits.", "treated_as_public": ["all of dataset reference", "which rows belong to one person (patient)"], "charged": [{"dataset": "visits", "partition": null, "doubled": false, "epsilon": 4.1, "delta": 1e-07}], "result": {"test": "mmd", "kind": "two_sample", "reject": true, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 4.0, "delta": 1e-07, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 4.0, "delta": 1e-07, "rho": 8.000000400000024}, {"purpose": "effect", "epsilon": 0.1, "delta": 0.0, "rho": 0.005}], "randomized": false, "method": "exact", "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": {"estimate": 0.6875, "low": 0.0, "high": 1.375, "confidence": 0.9833333333333333}, "min_effect": null, "assumptions": ["a person is the record, and which rows are whose is public. To protect which sample a person is in, test that label for independence (hsic)."], "total_epsilon": 4.1}}');
INSERT INTO "dpstats_runs" VALUES('b4c6f543ab539844b9c687f3111a5f16cbc61e3342c70385522200518cc12bab','released','age-and-stay','2026-03-02','corrected','released','2026-12-25T13:04:58.087525+00:00',0,'{"format": 1, "name": "age-and-stay", "reject": false, "test": "hsic", "date": "2026-03-02", "revision": "corrected", "alpha": 0.016666666666666666, "finding": "No dependence was found.", "subject": "Tested stays of 2026-03-02 (age) for independence of stays of 2026-03-02 (stay).", "guarantee": "Each row has R\u00e9nyi differential privacy of order 4 with \u03b5 = 0.2. Charged \u03c1 = 0.05 to stays.", "treated_as_public": [], "charged": [{"dataset": "stays", "partition": null, "doubled": false, "rho": 0.05}], "result": {"test": "hsic", "kind": "independence", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.2, "delta": 0.0, "renyi_order": 4.0, "charges": [{"purpose": "decision", "epsilon": 0.2, "delta": 0.0, "rho": 0.05}], "sensitivity": 0.019899997917572618, "noise_scale": 0.1258587577324246, "sizes": [200], "randomized": false, "method": "exact", "permutations": "uniform", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": [], "total_epsilon": 0.2}}');
INSERT INTO "dpstats_runs" VALUES('cc16b3b929585a306378a9995f1df6825093377ad8c1f5ec104668d26b49d1c0','released','wards','2026-03-02','corrected','released','2026-12-25T13:04:58.163961+00:00',0,'{"format": 1, "name": "wards", "reject": false, "test": "mmd", "date": "2026-03-02", "revision": "corrected", "alpha": 0.016666666666666666, "finding": "No difference was found.", "subject": "Compared labs of 2026-03-02 where ''ward'' in (''north'') (age) with labs of 2026-03-02 where not ''ward'' in (''north'') (age).", "guarantee": "Each row has differential privacy with \u03b5 = 0.3. Charged \u03b5 = 0.3 to each date of labs.", "treated_as_public": ["which rows of labs have ''ward'' in (''north'') (an independence test can protect such a label)", "which rows of labs have not ''ward'' in (''north'') (an independence test can protect such a label)"], "charged": [{"dataset": "labs", "partition": "2026-03-02", "doubled": false, "epsilon": 0.3, "delta": 0.0}], "result": {"test": "kolmogorov", "kind": "two_sample", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.3, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 0.3, "delta": 0.0, "rho": 0.045}], "randomized": false, "method": null, "permutations": "subgroup", "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["which rows the split or filter chose is public. To protect that label too, test it for independence (hsic)."], "total_epsilon": 0.3}}');
INSERT INTO "dpstats_runs" VALUES('7bdc1e3e8294314686135d7272263741957508eba9f2b8a87c47435c7dd153ee','released','drift','2026-03-04','','started','2026-12-25T13:05:00.845733+00:00',NULL,NULL);
INSERT INTO "dpstats_runs" VALUES('4f6e6980397f062b814c4d2a9762e38578733a38c69db2a3855d5bd098850683','released','age-and-stay','2026-03-04','','reserved','2026-12-25T13:05:00.098703+00:00',NULL,NULL);
INSERT INTO "dpstats_runs" VALUES('5d263d227cad7dea02bd2671daace25bdde56613d1fb311ce3d1d0df0745ae01','released','wards','2026-03-04','','reserved','2026-12-25T13:05:00.099226+00:00',NULL,NULL);
CREATE TABLE dpstats_schema (
	version INTEGER NOT NULL
);
INSERT INTO "dpstats_schema" VALUES(1);
CREATE TABLE dpstats_setbacks (
	job TEXT NOT NULL,
	date DATE NOT NULL,
	status TEXT NOT NULL,
	PRIMARY KEY (job, date)
);
INSERT INTO "dpstats_setbacks" VALUES('released','2026-03-03','missing');
CREATE TABLE dpstats_units (
	budget_id INTEGER NOT NULL,
	unit TEXT NOT NULL,
	PRIMARY KEY (budget_id),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_units" VALUES(1,'patient');
CREATE INDEX dpstats_runs_by_date ON dpstats_runs (job, date);
CREATE INDEX dpstats_charges_by_budget ON dpstats_charges (budget_id, part);
CREATE INDEX ix_dpstats_charges_run_key ON dpstats_charges (run_key);
COMMIT;
