-- A ledger as dpstats 0.2.0 wrote it. Never regenerate this: every later version must open it.
BEGIN TRANSACTION;
CREATE TABLE dpstats_aliases (
	kind TEXT NOT NULL,
	alias TEXT NOT NULL,
	budget_id INTEGER NOT NULL, unit TEXT,
	PRIMARY KEY (kind, alias),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_aliases" VALUES('name','["watched", "visits"]',1,'patient');
INSERT INTO "dpstats_aliases" VALUES('name','["watched", "payments"]',1,'member');
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/visits/{date}.csv',1,'patient');
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/warehouse.db/payments',1,'member');
INSERT INTO "dpstats_aliases" VALUES('name','["watched", "train"]',2,NULL);
INSERT INTO "dpstats_aliases" VALUES('name','["watched", "holdout"]',2,NULL);
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/train.csv',2,NULL);
INSERT INTO "dpstats_aliases" VALUES('path','@FOLDER@/holdout.csv',2,NULL);
CREATE TABLE dpstats_budgets (
	id INTEGER NOT NULL,
	accounting TEXT NOT NULL,
	partitioned BOOLEAN NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	opened_at TEXT NOT NULL, name TEXT, renews TEXT,
	PRIMARY KEY (id)
);
INSERT INTO "dpstats_budgets" VALUES(1,'sum',0,'60','0','2026-12-31T08:10:49.457242+00:00','people',NULL);
INSERT INTO "dpstats_budgets" VALUES(2,'sum',0,'10','0','2026-12-31T08:10:49.475058+00:00','survey','yearly');
CREATE TABLE dpstats_charges (
	run_key TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	rho TEXT NOT NULL, reserved_at TEXT DEFAULT '' NOT NULL,
	FOREIGN KEY(run_key) REFERENCES dpstats_runs ("key"),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_charges" VALUES('32863f8cc1c6818bdb36f6d04827ed61623e32ff81f1d5901126f677588bdea1',1,'','1/2','0','1/8','2026-12-31T08:10:49.457128+00:00');
INSERT INTO "dpstats_charges" VALUES('4c4034e6feee1950f8c1f7bbdcadfd26f3b23f211ae8ae69f4b4d9ea4e7a27fe',1,'','2','0','10/9','2026-12-31T08:10:49.457128+00:00');
INSERT INTO "dpstats_charges" VALUES('64f0d3b75b277d5997812550aa34fd70ce5f03a40f9c7b98c0cf27b1e6f085ec',2,'','4','0','40/9','2026-12-31T08:10:49.474983+00:00');
INSERT INTO "dpstats_charges" VALUES('round 11fcc62253d089312e32a8c31cfa3cde',1,'','4','0','8','2026-12-31T08:10:49.457128+00:00');
INSERT INTO "dpstats_charges" VALUES('round b1a97c759fa2aa9a5b7539f77ed3e827',1,'','4','0','8','2026-12-31T08:11:09.116871+00:00');
INSERT INTO "dpstats_charges" VALUES('round 878df3873314770c009a54cc58ead1a7',1,'','4','0','8','2026-12-31T08:11:10.539150+00:00');
INSERT INTO "dpstats_charges" VALUES('round 1954944c783f51cc646e5acd20b22600',1,'','4','0','8','2026-12-31T08:11:14.140748+00:00');
CREATE TABLE dpstats_claims (
	file TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	PRIMARY KEY (file),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-01.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-02.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:warehouse.db/payments@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:train.csv@',2,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:holdout.csv@',2,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-03.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-04.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-05.csv@',1,'');
INSERT INTO "dpstats_claims" VALUES('@SHA256:visits/2026-03-06.csv@',1,'');
CREATE TABLE dpstats_deliveries (
	notice TEXT NOT NULL,
	PRIMARY KEY (notice)
);
INSERT INTO "dpstats_deliveries" VALUES('2cc3e84eebb417704b23621f23728c667b1a725d43238a69c80b17f327429250');
INSERT INTO "dpstats_deliveries" VALUES('75e33622f6bd6cf85b1be5e2c6a108b51e7034f562ffe52c01e4eb75aa834ce4');
INSERT INTO "dpstats_deliveries" VALUES('fb4c04c724d31b1e4619b6c5a4af1b1bc3fbf2af729533d1c9aa41596e2714a0');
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
INSERT INTO "dpstats_grants" VALUES(1,1,'5','0','Approved for March','root','2026-12-31T08:11:16.121528+00:00');
CREATE TABLE dpstats_handicaps (
	round_key TEXT NOT NULL,
	handicap BIGINT NOT NULL,
	PRIMARY KEY (round_key),
	FOREIGN KEY(round_key) REFERENCES dpstats_rounds ("key")
);
INSERT INTO "dpstats_handicaps" VALUES('round 1954944c783f51cc646e5acd20b22600',2304159);
CREATE TABLE dpstats_incidents (
	"key" TEXT NOT NULL,
	job TEXT NOT NULL,
	check_name TEXT NOT NULL,
	dataset TEXT NOT NULL,
	mutes TEXT NOT NULL,
	column_name TEXT,
	first_date DATE NOT NULL,
	first_bad_date DATE NOT NULL,
	lag INTEGER NOT NULL,
	last_date DATE,
	rebased BOOLEAN NOT NULL,
	reason TEXT,
	acknowledged_by TEXT,
	acknowledged_at TEXT,
	PRIMARY KEY ("key"),
	FOREIGN KEY("key") REFERENCES dpstats_runs ("key")
);
INSERT INTO "dpstats_incidents" VALUES('3d1ba1cde025d3190cd134cf7a876b3808a828e5a5e5cdf4d3bbf19015130a2b','watched','drift','visits','column','stay','2026-03-03','2026-03-03',0,'2026-03-03',0,'The export was mended','root','2026-12-31T08:11:08.788776+00:00');
INSERT INTO "dpstats_incidents" VALUES('c44c57e192b99e6e2eb9d683a88f5ab86b4c097f9279b806b4c4fb29fc3b11fb','watched','drift','visits','column','ward','2026-03-04','2026-03-04',0,'2026-03-04',1,'The wards were merged','root','2026-12-31T08:11:09.747179+00:00');
INSERT INTO "dpstats_incidents" VALUES('580a415d12e5dd0875a034b2e626b2d6f83361ed5e36a8fc97b8c9600c2ea50d','watched','drift','visits','column','age','2026-03-05','2026-03-05',0,NULL,0,NULL,NULL,NULL);
CREATE TABLE dpstats_joins (
	id INTEGER NOT NULL,
	budget_id INTEGER NOT NULL,
	former_id INTEGER NOT NULL,
	job TEXT NOT NULL,
	dataset TEXT NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	rho TEXT NOT NULL,
	reason TEXT NOT NULL,
	joined_by TEXT NOT NULL,
	joined_at TEXT NOT NULL,
	PRIMARY KEY (id),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id),
	UNIQUE (former_id),
	FOREIGN KEY(former_id) REFERENCES dpstats_budgets (id)
);
CREATE TABLE dpstats_rounds (
	"key" TEXT NOT NULL,
	job TEXT NOT NULL,
	scope TEXT NOT NULL,
	epsilon TEXT NOT NULL,
	opened_at TEXT NOT NULL,
	ended_at TEXT,
	alarm_key TEXT,
	PRIMARY KEY ("key"),
	FOREIGN KEY("key") REFERENCES dpstats_runs ("key"),
	UNIQUE (alarm_key),
	FOREIGN KEY(alarm_key) REFERENCES dpstats_runs ("key")
);
INSERT INTO "dpstats_rounds" VALUES('round 11fcc62253d089312e32a8c31cfa3cde','watched','[[1, "patient"]]','4','2026-12-31T08:10:56.433258+00:00','2026-12-31T08:11:08.419008+00:00','3d1ba1cde025d3190cd134cf7a876b3808a828e5a5e5cdf4d3bbf19015130a2b');
INSERT INTO "dpstats_rounds" VALUES('round b1a97c759fa2aa9a5b7539f77ed3e827','watched','[[1, "patient"]]','4','2026-12-31T08:11:09.265839+00:00','2026-12-31T08:11:09.372768+00:00','c44c57e192b99e6e2eb9d683a88f5ab86b4c097f9279b806b4c4fb29fc3b11fb');
INSERT INTO "dpstats_rounds" VALUES('round 878df3873314770c009a54cc58ead1a7','watched','[[1, "patient"]]','4','2026-12-31T08:11:10.746282+00:00','2026-12-31T08:11:10.836958+00:00','580a415d12e5dd0875a034b2e626b2d6f83361ed5e36a8fc97b8c9600c2ea50d');
INSERT INTO "dpstats_rounds" VALUES('round 1954944c783f51cc646e5acd20b22600','watched','[[1, "patient"]]','4','2026-12-31T08:11:14.567525+00:00',NULL,NULL);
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
INSERT INTO "dpstats_runs" VALUES('ae1fc3c45c8aaf94a53424c6268e52f0711d13504c98ca4457ede7e0354b4fef','watched','drift','2026-03-02','','released','2026-12-31T08:11:00.269855+00:00',0,'{"format": 2, "name": "drift", "reject": false, "test": "drift", "date": "2026-03-02", "revision": null, "alpha": 0.0011933174224343676, "state": "quiet", "summary": "No change above 0.2 was shown.", "finding": null, "subject": "Compared visits of 2026-03-01 (age, stay, ward) with visits of 2026-03-02 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. That covers whether they are in the data at all, as well as their values, as long as every check of the round does. The round was charged when it opened, and an alarm ends it.", "treated_as_public": [], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [{"dataset": "visits", "budget": "people", "partition": null, "doubled": false, "epsilon": 4.0, "delta": 0.0}], "result": {"test": "drift", "kind": "two_sample", "reject": false, "alpha": 0.0011933174224343676, "n_permutations": 0, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "sensitivity": 1.4500152601394944, "noise_scale": 1.4500166429818064, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 5, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": null, "tolerance": 0.2, "watched": true, "protects_presence": true, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.32141026562499997, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.23584, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.21107199999999998, "segments": 0, "effect_in_segment": null}]}, "muted": false}');
INSERT INTO "dpstats_runs" VALUES('2aee4742b25fbc97573b6532d405780ad7115700e3ae70823ae287459bcf5168','watched','ages','2026-03-02','','released','2026-12-31T08:11:05.143841+00:00',0,'{"format": 2, "name": "ages", "reject": false, "test": "mmd", "date": "2026-03-02", "revision": null, "alpha": 0.0011933174224343676, "state": "quiet", "summary": "No difference was found.", "finding": null, "subject": "Compared visits of 2026-03-01 (age) with visits of 2026-03-02 (age).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. The round was charged when it opened, and an alarm ends it.", "treated_as_public": ["which rows belong to one person (patient)"], "assumptions": ["a person is the record, and which rows are whose is public. To protect which sample a person is in, test that label for independence (hsic).", "each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [], "result": {"test": "mmd", "kind": "two_sample", "reject": false, "alpha": 0.0011933174224343676, "n_permutations": 4189, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "randomized": false, "method": null, "permutations": null, "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["a person is the record, and which rows are whose is public. To protect which sample a person is in, test that label for independence (hsic).", "each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": null, "tolerance": null, "watched": true, "protects_presence": false, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "shift", "effect": 0.244, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "shift", "effect": 0.076, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "shift", "effect": 0.0235, "segments": 0, "effect_in_segment": null}]}, "muted": false}');
INSERT INTO "dpstats_runs" VALUES('32863f8cc1c6818bdb36f6d04827ed61623e32ff81f1d5901126f677588bdea1','watched','wards','2026-03-02','','released','2026-12-31T08:11:06.316323+00:00',0,'{"format": 1, "name": "wards", "reject": false, "test": "groups", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "state": "quiet", "summary": "No difference between the groups was found.", "finding": "No difference between the groups was found.", "subject": "Compared visits of 2026-03-02 (age) between the groups of visits of 2026-03-02 (ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 0.5. Charged \u03b5 = 0.5 to people.", "treated_as_public": ["which group of ward each row is in", "which rows belong to one person (patient)"], "assumptions": ["a person is the record, and which rows are whose is public.", "which group each row is in is public, and rows of other groups are left out. To protect that label too, test it for independence (hsic).", "each row of a person in several groups was as likely to fall in a given one, whoever they are. The false-alarm rate rests on that."], "charged": [{"dataset": "visits", "budget": "people", "partition": null, "doubled": false, "epsilon": 0.5, "delta": 0.0}], "result": {"test": "groups", "kind": "groups", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 1999, "epsilon": 0.5, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 0.5, "delta": 0.0, "rho": 0.125}], "randomized": false, "method": null, "permutations": null, "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["a person is the record, and which rows are whose is public.", "which group each row is in is public, and rows of other groups are left out. To protect that label too, test it for independence (hsic).", "each row of a person in several groups was as likely to fall in a given one, whoever they are. The false-alarm rate rests on that."], "finding": null, "tolerance": null, "watched": false, "protects_presence": false, "total_epsilon": 0.5}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "shift", "effect": 0.32799999999999996, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "shift", "effect": 0.088, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "shift", "effect": 0.026500000000000003, "segments": 0, "effect_in_segment": null}]}}');
INSERT INTO "dpstats_runs" VALUES('4c4034e6feee1950f8c1f7bbdcadfd26f3b23f211ae8ae69f4b4d9ea4e7a27fe','watched','paid','2026-03-02','','released','2026-12-31T08:11:06.374352+00:00',0,'{"format": 2, "name": "paid", "reject": false, "test": "drift", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "state": "quiet", "summary": "No difference was found.", "finding": null, "subject": "Compared payments of 2026-03-01 (amount) with payments of 2026-03-02 (amount).", "guarantee": "Each person (member) has differential privacy with \u03b5 = 2. That covers whether they are in the data at all, as well as their values. Charged \u03b5 = 2 to people.", "treated_as_public": ["which dates of payments have any rows", "the kinds of some columns, although they were inferred from their values"], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that.", "the kinds of the columns, which were inferred from their values, are public."], "charged": [{"dataset": "payments", "budget": "people", "partition": null, "doubled": false, "epsilon": 2.0, "delta": 0.0}], "result": {"test": "drift", "kind": "two_sample", "reject": false, "alpha": 0.016666666666666666, "n_permutations": 0, "epsilon": 2.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 1.3333333333333333, "delta": 0.0, "rho": 0.8888888888888888}, {"purpose": "finding", "epsilon": 0.6666666666666666, "delta": 0.0, "rho": 0.2222222222222222}], "sensitivity": 1.25001525995323, "noise_scale": 0.9375123390455089, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 1, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that.", "the kinds of the columns, which were inferred from their values, are public."], "finding": null, "tolerance": null, "watched": false, "protects_presence": true, "total_epsilon": 2.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.09519999999999999, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.028432, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.008859999999999998, "segments": 0, "effect_in_segment": null}]}}');
INSERT INTO "dpstats_runs" VALUES('64f0d3b75b277d5997812550aa34fd70ce5f03a40f9c7b98c0cf27b1e6f085ec','watched','copies','2026-03-02','','released','2026-12-31T08:11:07.858503+00:00',1,'{"format": 2, "name": "copies", "reject": true, "test": "memorization", "date": "2026-03-02", "revision": null, "alpha": 0.016666666666666666, "state": "alarm", "summary": "The synthetic table is closer to its training records than to others: it has a row near about 85% more of them.", "finding": {"column": null, "segment": null, "change": "closer", "share": 0.854, "widespread": false}, "subject": "Asked whether a synthetic table is closer to train (age, stay) than to holdout (age, stay). The synthetic table is reference.", "guarantee": "Each row has differential privacy with \u03b5 = 2. That covers whether they are in the data at all, as well as their values. For a record that is in both samples, \u03b5 and \u03b4 are twice that, and \u03c1 four times. Charged \u03b5 = 4 to survey.", "treated_as_public": ["all of dataset reference"], "assumptions": ["the synthetic table is public. What it reveals about its training records is outside this guarantee.", "the holdout records come from the same population as the training records, and the generator never saw them. The false-alarm rate rests on that.", "each row is a different person. If not, give a unit, or the false-alarm rate does not hold."], "charged": [{"dataset": "train", "budget": "survey", "partition": null, "doubled": true, "epsilon": 4.0, "delta": 0.0}], "result": {"test": "memorization", "kind": "memorization", "reject": true, "alpha": 0.016666666666666666, "n_permutations": 0, "epsilon": 2.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "decision", "epsilon": 1.3333333333333333, "delta": 0.0, "rho": 0.8888888888888888}, {"purpose": "finding", "epsilon": 0.6666666666666666, "delta": 0.0, "rho": 0.2222222222222222}], "sensitivity": 1.25001525995323, "noise_scale": 0.9375123390455089, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 18, "column": null, "effect": null, "min_effect": null, "assumptions": ["the synthetic table is public. What it reveals about its training records is outside this guarantee.", "the holdout records come from the same population as the training records, and the generator never saw them. The false-alarm rate rests on that.", "each row is a different person. If not, give a unit, or the false-alarm rate does not hold."], "finding": {"column": null, "segment": null, "change": "closer", "share": 0.854, "widespread": false}, "tolerance": null, "watched": false, "protects_presence": true, "total_epsilon": 2.0}, "schema_changes": [], "detects": null}');
INSERT INTO "dpstats_runs" VALUES('831cf598f6e97cc6d6b98c0598c6f8e70f4359f1af167a4315c9ffbc831fe31a','watched','counts','2026-03-02','','released','2026-12-31T08:11:08.151078+00:00',1,'{"format": 2, "name": "counts", "reject": true, "test": "mechanism", "date": "2026-03-02", "revision": null, "alpha": 9.433962264150943e-05, "state": "alarm", "summary": "The claim of \u03b5 = 1 is violated: the lower bound is 4.6453. Event: the output is above 2.5. The inputs were [1, 1, 1] and [0, 1, 1].", "finding": null, "subject": "Ran noise:count on neighbouring inputs.", "guarantee": "This result is not private. No private dataset was read, so nothing was charged.", "treated_as_public": [], "assumptions": [], "charged": [], "result": {"epsilon_lower_bound": 4.645359893083619, "violated": true, "max_detectable_epsilon": 4.645359893083619, "claimed_epsilon": 1.0, "delta": 0.0, "confidence": 0.9999056603773585, "event": "the output is above 2.5", "hits_a": 1042, "counted_a": 1042, "hits_b": 0, "counted_b": 1042, "verdict": "violated", "claim": 1.0, "bound": 4.645359893083619, "scale": "\u03b5", "max_detectable": 4.645359893083619, "claimed_rho": null, "renyi_order": null, "low_bits_only": false, "bound_without_low_bits": 4.645359893083619, "pair": [[1, 1, 1], [0, 1, 1]], "notes": []}, "audit": {"verdict": "violated", "scale": "\u03b5", "claim": 1.0, "bound": 4.645359893083619}}');
INSERT INTO "dpstats_runs" VALUES('9ce5362fb1085d75b15b85d54f0a5e641b820d5e2ffa7cf17a05b88a0e710c0b','watched','model','2026-03-02','','released','2026-12-31T08:11:08.177855+00:00',0,'{"format": 2, "name": "model", "reject": false, "test": "membership", "date": "2026-03-02", "revision": null, "alpha": 9.433962264150943e-05, "state": "quiet", "summary": "No violation of \u03b5 = 2 was found: the lower bound is 0. That does not prove the claim.", "finding": null, "subject": "Guessed which canaries of canaries were trained on.", "guarantee": "This result is not private. No private dataset was read, so nothing was charged.", "treated_as_public": [], "assumptions": [], "charged": [], "result": {"epsilon_lower_bound": 0.0, "verdict": "consistent", "violated": false, "max_detectable_epsilon": 2.8207311470604344, "claimed_epsilon": 2.0, "delta": 0.0, "confidence": 0.9999056603773585, "event": "the guess that the 200 highest scores are members and the 200 lowest scores are not members is right for 202 of 400", "right": 202, "guesses": 400, "canaries": 400, "members": 192, "auc": 0.5113681891025641, "scale": "\u03b5", "private": false, "notes": [], "claim": 2.0, "bound": 0.0, "tpr_at": {"0.001": 0.005208333333333333, "0.01": 0.015625, "0.1": 0.109375}}, "audit": {"verdict": "consistent", "scale": "\u03b5", "claim": 2.0, "bound": 0.0}}');
INSERT INTO "dpstats_runs" VALUES('round 11fcc62253d089312e32a8c31cfa3cde','watched','','2026-03-02','','round','2026-12-31T08:10:56.405074+00:00',NULL,NULL);
INSERT INTO "dpstats_runs" VALUES('3d1ba1cde025d3190cd134cf7a876b3808a828e5a5e5cdf4d3bbf19015130a2b','watched','drift','2026-03-03','','released','2026-12-31T08:11:08.414710+00:00',1,'{"format": 2, "name": "drift", "reject": true, "test": "drift", "date": "2026-03-03", "revision": null, "alpha": 0.0011933174224343676, "state": "alarm", "summary": "Column stay has higher values: a change in about 83% of records.", "finding": {"column": "stay", "segment": null, "change": "higher", "share": 0.829, "widespread": false}, "subject": "Compared visits of 2026-03-02 (age, stay, ward) with visits of 2026-03-03 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. That covers whether they are in the data at all, as well as their values, as long as every check of the round does. The round was charged when it opened, and an alarm ends it.", "treated_as_public": [], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [], "result": {"test": "drift", "kind": "two_sample", "reject": true, "alpha": 0.0011933174224343676, "n_permutations": 0, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "sensitivity": 1.4500152601394944, "noise_scale": 1.4500166429818064, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 5, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": {"column": "stay", "segment": null, "change": "higher", "share": 0.829, "widespread": false}, "tolerance": 0.2, "watched": true, "protects_presence": true, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.32141026562499997, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.23584, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.21107199999999998, "segments": 0, "effect_in_segment": null}]}, "muted": false}');
INSERT INTO "dpstats_runs" VALUES('c44c57e192b99e6e2eb9d683a88f5ab86b4c097f9279b806b4c4fb29fc3b11fb','watched','drift','2026-03-04','','released','2026-12-31T08:11:09.361521+00:00',1,'{"format": 2, "name": "drift", "reject": true, "test": "drift", "date": "2026-03-04", "revision": null, "alpha": 0.0011933174224343676, "state": "alarm", "summary": "Column ward has another mix of categories: a change in about 100% of records.", "finding": {"column": "ward", "segment": null, "change": "categories", "share": 1.0, "widespread": false}, "subject": "Compared visits of 2026-03-02 (age, stay, ward) with visits of 2026-03-04 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. That covers whether they are in the data at all, as well as their values, as long as every check of the round does. The round was charged when it opened, and an alarm ends it.", "treated_as_public": [], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [{"dataset": "visits", "budget": "people", "partition": null, "doubled": false, "epsilon": 4.0, "delta": 0.0}], "result": {"test": "drift", "kind": "two_sample", "reject": true, "alpha": 0.0011933174224343676, "n_permutations": 0, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "sensitivity": 1.4500152601394944, "noise_scale": 1.4500166429818064, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 5, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": {"column": "ward", "segment": null, "change": "categories", "share": 1.0, "widespread": false}, "tolerance": 0.2, "watched": true, "protects_presence": true, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.32141026562499997, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.23584, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.21107199999999998, "segments": 0, "effect_in_segment": null}]}, "muted": false}');
INSERT INTO "dpstats_runs" VALUES('round b1a97c759fa2aa9a5b7539f77ed3e827','watched','','2026-03-04','','round','2026-12-31T08:11:09.257446+00:00',NULL,NULL);
INSERT INTO "dpstats_runs" VALUES('580a415d12e5dd0875a034b2e626b2d6f83361ed5e36a8fc97b8c9600c2ea50d','watched','drift','2026-03-05','','released','2026-12-31T08:11:10.818437+00:00',1,'{"format": 2, "name": "drift", "reject": true, "test": "drift", "date": "2026-03-05", "revision": null, "alpha": 0.0011933174224343676, "state": "alarm", "summary": "Column age has lower values: a change in about 94% of records.", "finding": {"column": "age", "segment": null, "change": "lower", "share": 0.94, "widespread": false}, "subject": "Compared visits of 2026-03-04 (age, stay, ward) with visits of 2026-03-05 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. That covers whether they are in the data at all, as well as their values, as long as every check of the round does. The round was charged when it opened, and an alarm ends it.", "treated_as_public": [], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [{"dataset": "visits", "budget": "people", "partition": null, "doubled": false, "epsilon": 4.0, "delta": 0.0}], "result": {"test": "drift", "kind": "two_sample", "reject": true, "alpha": 0.0011933174224343676, "n_permutations": 0, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "sensitivity": 1.4500152601394944, "noise_scale": 1.4500166429818064, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 5, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": {"column": "age", "segment": null, "change": "lower", "share": 0.94, "widespread": false}, "tolerance": 0.2, "watched": true, "protects_presence": true, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.32141026562499997, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.23584, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.21107199999999998, "segments": 0, "effect_in_segment": null}]}, "muted": false}');
INSERT INTO "dpstats_runs" VALUES('round 878df3873314770c009a54cc58ead1a7','watched','','2026-03-05','','round','2026-12-31T08:11:10.741113+00:00',NULL,NULL);
INSERT INTO "dpstats_runs" VALUES('63cd8c5b0e6330a1c9ae7081aa4b414f5eab05df0fc8bd99475aa378ab31225f','watched','drift','2026-03-06','','released','2026-12-31T08:11:15.192523+00:00',0,'{"format": 2, "name": "drift", "reject": false, "test": "drift", "date": "2026-03-06", "revision": null, "alpha": 0.0011933174224343676, "state": "quiet", "summary": "No change above 0.2 was shown. The alarm of 2026-03-05 mutes column age, until `dpstats ack JOB drift`.", "finding": null, "subject": "Compared visits of 2026-03-04 (age, stay, ward) with visits of 2026-03-06 (age, stay, ward).", "guarantee": "Each person (patient) has differential privacy with \u03b5 = 4, for all the questions of its round together. That covers whether they are in the data at all, as well as their values, as long as every check of the round does. The round was charged when it opened, and an alarm ends it.", "treated_as_public": [], "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "charged": [{"dataset": "visits", "budget": "people", "partition": null, "doubled": false, "epsilon": 4.0, "delta": 0.0}], "result": {"test": "drift", "kind": "two_sample", "reject": false, "alpha": 0.0011933174224343676, "n_permutations": 0, "epsilon": 4.0, "delta": 0.0, "renyi_order": null, "charges": [{"purpose": "round", "epsilon": 4.0, "delta": 0.0, "rho": 8.0}], "sensitivity": 1.4500152601394944, "noise_scale": 1.4500166429818064, "sizes": [], "randomized": false, "method": null, "permutations": null, "n_statistics": 5, "column": null, "effect": null, "min_effect": null, "assumptions": ["each row of a person in both samples was as likely to fall on either side, whoever they are. The false-alarm rate rests on that."], "finding": null, "tolerance": 0.2, "watched": true, "protects_presence": true, "total_epsilon": 4.0}, "schema_changes": [], "detects": {"sizes_are_public": false, "smallest": [{"records": [1000, 1000], "measure": "share", "effect": 0.32141026562499997, "segments": 0, "effect_in_segment": null}, {"records": [10000, 10000], "measure": "share", "effect": 0.23584, "segments": 0, "effect_in_segment": null}, {"records": [100000, 100000], "measure": "share", "effect": 0.21107199999999998, "segments": 0, "effect_in_segment": null}]}, "muted": true}');
INSERT INTO "dpstats_runs" VALUES('round 1954944c783f51cc646e5acd20b22600','watched','','2026-03-06','','round','2026-12-31T08:11:14.555807+00:00',NULL,NULL);
CREATE TABLE dpstats_schema (
	version INTEGER NOT NULL
);
INSERT INTO "dpstats_schema" VALUES(3);
CREATE TABLE dpstats_setbacks (
	job TEXT NOT NULL,
	date DATE NOT NULL,
	status TEXT NOT NULL,
	PRIMARY KEY (job, date)
);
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
CREATE UNIQUE INDEX dpstats_budgets_by_name ON dpstats_budgets (name);
CREATE INDEX dpstats_charges_by_time ON dpstats_charges (budget_id, reserved_at);
COMMIT;
