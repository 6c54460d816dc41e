-- A ledger as version 1 wrote it. Never regenerate this: every later version must open it.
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
INSERT INTO "dpstats_budgets" VALUES(1,'sum',0,'1','0','2026-12-25T04:26:45.480104+00:00');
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
CREATE TABLE dpstats_claims (
	file TEXT NOT NULL,
	budget_id INTEGER NOT NULL,
	part TEXT NOT NULL,
	PRIMARY KEY (file),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
INSERT INTO "dpstats_claims" VALUES('f2cd215b0a9ac5d5ff1cb3944d8ff282a9866796b7d97c9f4c46bfa2d73ab623',1,'');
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
INSERT INTO "dpstats_grants" VALUES(1,1,'1/2','0','approved','operator','2026-12-25T04:26:45.568099+00:00');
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
INSERT INTO "dpstats_runs" VALUES('old','nightly','drift','2026-03-01','','released','2026-12-25T04:26:45.557803+00:00',1,'{"format": 1, "name": "drift", "reject": true, "test": "mmd", "finding": "The samples differ.", "result": {"assumptions": []}}');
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
CREATE TABLE dpstats_units (
	budget_id INTEGER NOT NULL,
	unit TEXT NOT NULL,
	PRIMARY KEY (budget_id),
	FOREIGN KEY(budget_id) REFERENCES dpstats_budgets (id)
);
CREATE INDEX dpstats_runs_by_date ON dpstats_runs (job, date);
CREATE INDEX ix_dpstats_charges_run_key ON dpstats_charges (run_key);
CREATE INDEX dpstats_charges_by_budget ON dpstats_charges (budget_id, part);
COMMIT;
