/*
 * One child as the parent sees it: started, told of reloads, asked for reports, restarted, ended.
 */
#pragma once

#include "supervisor/revision.h"

/* The sum of several reports, complete when the last holder lets go. */
struct survey {
	struct report report;
	unsigned holders;
	void (*done)(void *arg, json_t *tables); /* borrows the tables */
	void *arg;
};

void survey_release(struct survey *survey);

struct process {
	char *name;
	enum entry_kind kind;
	struct endpoint address;
	void *keeper;
	void (*changed)(void *arg); /* it became ready, failed, or is due for a restart */
	void *arg;

	pid_t pid;               /* 0 while there is none */
	struct channel *channel; /* NULL once it is gone or told to go */
	unsigned unconfirmed;    /* starts and applies that it has yet to confirm */
	bool retired;            /* told to go, and not to be restarted */
	struct error failure;    /* why it last ended by itself; empty once it runs again */
	unsigned restarts, quick_deaths;
	nanos started;
	struct timer *timer;    /* until the restart, or until SIGKILL */
	GQueue surveys;         /* that it owes a report to; NULL for one given up on */
	struct timer *patience; /* with the first of those */
};

struct process *process_new(struct event_base *loop, const struct entry *entry, void *keeper,
                            void (*changed)(void *arg), void *arg);
void process_free(struct process *process);

/* Forks, unless it runs already or is waiting out a delay. */
void process_start_if_due(struct process *process, struct event_base *loop, revision *current);
void process_apply(struct process *process, const revision *next);
/* Asks it to go, and insists after a while. */
void process_retire(struct process *process);
/* Collects its exit status if it has ended. */
void process_reap(struct process *process);

/* Adds its state to the survey, and the child's own report when that comes. */
void process_survey(struct process *process, struct survey *survey);
