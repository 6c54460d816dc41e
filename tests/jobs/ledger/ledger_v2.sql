-- A ledger as version 2 wrote it. Never regenerate this: every later version must open it.
BEGIN TRANSACTION;
CREATE TABLE dpstats_aliases (
	kind TEXT NOT NULL,
	alias TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	PRIMARY KEY (kind, alias),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_aliases" VALUES('name','["nightly", "visits"]',1);
INSERT INTO "dpstats_aliases" VALUES('path','/data/visits/{date}.csv',1);
CREATE TABLE dpstats_budgets (
	id INTEGER NOT NULL,
	accounting TEXT NOT NULL,
	partitioned BOOLEAN NOT NULL,
	epsilon TEXT NOT NULL,
	delta TEXT NOT NULL,
	opened_at TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "dpstats_budgets" VALUES(1,'sum',0,'1','0','2026-03-01T02:00:10.000000+00:00');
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
INSERT INTO "dpstats_charges" VALUES('old',1,'','3/10','0','9/200');
INSERT INTO "dpstats_charges" VALUES('round',1,'','1/5','0','1/50');
CREATE TABLE dpstats_claims (
	file TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	PRIMARY KEY (file),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
CREATE TABLE dpstats_deliveries (
	notice TEXT NOT NULL,
	PRIMARY KEY (notice)
);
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
INSERT INTO "dpstats_grants" VALUES(1,1,'1/2','0','approved','operator','2026-03-01T02:00:18.000000+00:00');
CREATE TABLE dpstats_handicaps (
	round_key TEXT NOT NULL,
	handicap BIGINT NOT NULL,
	PRIMARY KEY (round_key),
	FOREIGN KEY(round_key) REFERENCES dpstats_rounds ("key")
);
INSERT INTO "dpstats_handicaps" VALUES('round',17127287);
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
INSERT INTO "dpstats_rounds" VALUES('round','nightly','[[1, "patient"]]','1/5','2026-03-01T02:00:17.000000+00:00',NULL,NULL);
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
INSERT INTO "dpstats_runs" VALUES('old','nightly','drift','2026-03-01','','released','2026-03-01T02:00:13.000000+00:00',1,'{"format": 1, "name": "drift", "reject": true, "test": "mmd", "finding": "The samples differ.", "result": {"assumptions": []}}');
INSERT INTO "dpstats_runs" VALUES('round','nightly','','2026-03-01','','round','2026-03-01T02:00:15.000000+00:00',NULL,NULL);
CREATE TABLE dpstats_schema (
	version INTEGER NOT NULL
);
INSERT INTO "dpstats_schema" VALUES(2);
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
COMMIT;
