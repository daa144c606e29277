(** Writes and merges keep the live rows equal to the plain map. *)

From Nigh Require Export model.Editor lemmas.Build.

Notation live := (flat_map live_rows).
Notation distinct l := (NoDup (map id l)).

Lemma is_alive_iff targets p : is_alive targets p = true <-> ~ In (id p) targets.
Proof.
  unfold is_alive. rewrite negb_true_iff, <- not_true_iff_false, existsb_exists.
  setoid_rewrite Z.eqb_eq. firstorder congruence.
Qed.

Lemma live_mark_dead targets it : live_rows (mark_dead targets it) = filter (is_alive targets) (live_rows it).
Proof.
  unfold live_rows. simpl. rewrite filter_filter. apply filter_ext. intros p.
  unfold is_alive. now rewrite existsb_app, negb_orb, andb_comm.
Qed.

Lemma distinct_app a b : distinct (a ++ b) ->
  distinct a /\ distinct b /\ forall p, In p b -> ~ In (id p) (map id a).
Proof.
  induction a as [|x a IH]; simpl; intros H; [now repeat constructor|].
  apply NoDup_cons_iff in H as [X (? & ? & ?)%IH]. rewrite map_app, in_app_iff in X.
  split; [constructor; tauto|]. split; [easy|]. intros p P [E|]; [|firstorder].
  apply X. right. rewrite E. now apply in_map.
Qed.

(** Killing by id hits only the rows that are meant. *)
Lemma mark_dead_exactly doomed rest : distinct (doomed ++ rest) ->
  filter (is_alive (map id doomed)) (doomed ++ rest) = rest.
Proof.
  intros (_ & _ & H)%distinct_app. rewrite filter_app, filter_none, filter_all; [easy|..]; intros p P.
  - now apply is_alive_iff, H.
  - rewrite <- not_true_iff_false, is_alive_iff. auto using in_map.
Qed.

Lemma normalize_live all : Permutation (live (normalize all)) (live all).
Proof.
  unfold normalize. rewrite sort_permutes. induction all as [|it all IH]; simpl; [easy|].
  destruct (live_rows it) eqn:E; simpl; now rewrite ?E, IH.
Qed.

Lemma normalize_in all it : In it (normalize all) -> In it all.
Proof. unfold normalize. now rewrite sort_permutes, filter_In. Qed.

(** If [now] is the same segment as [old], it has only lost rows since. *)
Definition follows (old now : segment_state) :=
  label now = label old -> segment_of now = segment_of old /\ incl (dead old) (dead now).

Lemma remove_correct input all : (forall now, In now all -> follows input now) ->
  let (found, others) := remove_segment (label input) all in
  let survives p := match found with Some now => is_alive (dead now) p | None => false end in
  incl others all /\ Permutation (live all) (filter survives (live_rows input) ++ live others).
Proof.
  induction all as [|it all IH]; simpl; intros Follows; [now rewrite filter_none|].
  destruct (Nat.eqb_spec (label it) (label input)) as [E|_].
  - split; [auto with datatypes|]. apply Permutation_app_tail.
    destruct (Follows it (or_introl eq_refl) E) as [Same More].
    unfold live_rows. rewrite Same, filter_filter. erewrite filter_ext; [reflexivity|].
    intros p. apply eq_true_iff_eq. rewrite andb_true_iff, !is_alive_iff. firstorder.
  - specialize (IH ltac:(auto)). destruct remove_segment as [found others]. destruct IH as [I P].
    split; [auto with datatypes|]. simpl. rewrite P. apply Permutation_app_swap_app.
Qed.

Lemma install_correct inputs : forall output all carried,
  (forall input now, In input inputs -> In now all -> follows input now) ->
  distinct (live_rows output) -> Permutation (live_rows output) (live inputs ++ carried) ->
  exists last others,
    install inputs output all = last :: others /\ incl others all /\
    label last = label output /\ segment_of last = segment_of output /\
    Permutation (live (last :: others)) (carried ++ live all).
Proof.
  induction inputs as [|input inputs IH]; simpl; intros output all carried Follows D P.
  { exists output, all. rewrite P. now repeat split. }
  pose proof (remove_correct input all ltac:(auto)) as R. destruct remove_segment as [found others].
  set (survives p := match found with Some now => is_alive (dead now) p | None => false end) in *.
  destruct R as [I All]. change (fun p => negb _) with (fun p => negb (survives p)).
  set (doomed := filter (fun p => negb (survives p)) _). set (kept := filter survives _) in *.
  assert (Q : Permutation (live_rows output) (doomed ++ live inputs ++ carried ++ kept)).
  { rewrite P, <- (filter_split survives (live_rows input)). fold kept doomed.
    rewrite <- !app_assoc, (Permutation_app_comm kept). now rewrite <- !app_assoc. }
  rewrite Q in D.
  assert (K : Permutation (live_rows (mark_dead (map id doomed) output)) (live inputs ++ carried ++ kept))
    by now rewrite live_mark_dead, Q, mark_dead_exactly.
  destruct (IH (mark_dead (map id doomed) output) others (carried ++ kept)) as (last & rest & E & J & ? & ? & L);
    auto; [rewrite K; now apply distinct_app in D|].
  exists last, rest. repeat split; eauto using incl_tran. simpl in L. now rewrite L, All, app_assoc.
Qed.

Lemma distinct_filter f l : distinct l -> distinct (filter f l).
Proof. intros D. rewrite <- (filter_split f l) in D. now apply distinct_app in D. Qed.

Lemma plain_step_distinct points op : distinct points -> distinct (plain_step points op).
Proof.
  destruct op; simpl; unfold without; auto using distinct_filter.
  constructor; [|now apply distinct_filter].
  intros (x & E & [_ X%is_alive_iff]%filter_In)%in_map_iff. apply X. now left.
Qed.

Section Edit.
  Context (tune : tuning) (dimensions : nat) (has_axes : 0 < dimensions).

  Definition is_known (e : editor) (old : segment_state) := In old (segments e) \/ In old (concat (merges e)).

  Definition is_orderly (e : editor) :=
    (forall it, In it (segments e) -> is_sound dimensions (segment_of it)) /\
    (forall inputs, In inputs (merges e) -> distinct (live inputs)) /\
    (forall old, is_known e old ->
       label old < next_label e /\ forall now, In now (segments e) -> follows old now).

  Lemma live_build_state e points : Permutation (live_rows (build_state tune dimensions e points)) points.
  Proof. unfold live_rows. rewrite filter_all by easy. now apply build_segment_correct. Qed.

  Lemma delete_correct target e : is_orderly e ->
    is_orderly (delete target e) /\ contents (delete target e) = without target (contents e).
  Proof.
    intros (Sound & Merges & Known). split; [split; [|split]|]; simpl; auto.
    - intros ? (it & <- & ?)%in_map_iff. now apply (Sound it).
    - intros old [(it & <- & I)%in_map_iff|I];
        [destruct (Known it (or_introl I)) as [L F]|destruct (Known old (or_intror I)) as [L F]];
        (split; [easy|]); intros ? (now & <- & N)%in_map_iff E; destruct (F now N E);
        simpl; auto with datatypes.
    - unfold contents, without. simpl. rewrite filter_app. f_equal. clear.
      induction (segments e) as [|it all IH]; simpl; [easy|]. now rewrite filter_app, live_mark_dead, IH.
  Qed.

  (** Replacing some parts by a new one, and ending some merges. *)
  Lemma rebuild_is_orderly e new others points running : is_orderly e ->
    label new = next_label e -> is_sound dimensions (segment_of new) ->
    incl others (segments e) -> incl running (merges e) ->
    is_orderly {| segments := normalize (new :: others); fresh := points;
                  merges := running; next_label := S (next_label e) |}.
  Proof.
    intros (Sound & Merges & Known) Label New Others Running. split; [|split]; cbn -[normalize]; auto.
    - intros it [<-|]%normalize_in; auto.
    - intros old K. assert (old = new \/ is_known e old) as [->|[L F]%Known].
      { destruct K as [[|]%normalize_in|(inputs & ? & ?)%in_concat]; unfold is_known; auto.
        right. right. apply in_concat. eauto. }
      + split; [lia|]. intros now [<-|N%Others]%normalize_in E; [easy|]. destruct (Known now (or_introl N)). lia.
      + split; [lia|]. intros now [<-|]%normalize_in; [intros E; lia|auto].
  Qed.

  Lemma apply_correct e points op : is_orderly e -> distinct points -> Permutation (contents e) points ->
    is_orderly (apply tune dimensions e op) /\
    Permutation (contents (apply tune dimensions e op)) (plain_step points op).
  Proof.
    intros O D P. destruct op as [p|target|absorbs|takes|index]; cbn [apply plain_step partition].
    - destruct (delete_correct (id p) e O) as [O' C]. split; [exact O'|].
      transitivity (p :: contents (delete (id p) e)); [easy|]. rewrite C. unfold without. now rewrite P.
    - destruct (delete_correct target e O) as [O' ->]. unfold without. now rewrite P.
    - split.
      + apply rebuild_is_orderly; auto using incl_filter, incl_refl. now apply build_segment_correct.
      + rewrite <- P. unfold contents. cbn [fresh segments app]. rewrite normalize_live. cbn [flat_map].
        now rewrite live_build_state, <- app_assoc, <- flat_map_app, filter_split.
    - split; [|exact P]. destruct O as (Sound & Merges & Known). split; [|split]; simpl; auto.
      + intros inputs [<-|]; auto. rewrite <- P in D. apply distinct_app in D as (_ & D & _).
        rewrite <- (filter_split takes (segments e)), flat_map_app in D. now apply distinct_app in D.
      + intros old [|[[]%filter_In|]%in_app_or]; apply Known; unfold is_known; auto.
    - destruct (merges e) as [|first rest] eqn:M; [easy|].
      destruct take_out as [inputs running] eqn:T. apply take_out_permutes in T. rewrite <- M in T.
      assert (I : In inputs (merges e)) by (rewrite <- T; now left).
      destruct (install_correct inputs (build_state tune dimensions e (live inputs)) (segments e) [])
        as (last & others & -> & ? & ? & Segment & L).
      + intros input now ? ?. apply O; [|easy]. right. apply in_concat. eauto.
      + rewrite live_build_state. now apply O.
      + now rewrite live_build_state, app_nil_r.
      + split; [|unfold contents; cbn [fresh segments]; now rewrite normalize_live, L].
        apply rebuild_is_orderly; auto; [rewrite Segment; now apply build_segment_correct|].
        intros ? ?. rewrite <- T. now right.
  Qed.

  Lemma run_correct history :
    is_orderly (run tune dimensions history) /\ distinct (plain_map history) /\
    Permutation (contents (run tune dimensions history)) (plain_map history).
  Proof.
    unfold run, plain_map. induction history as [|op history (O & D & P)] using rev_ind.
    - simpl. split; [|now repeat constructor]. split; [|split]; try easy. now intros old [|].
    - rewrite !fold_left_app. simpl. destruct (apply_correct _ _ op O D P). auto using plain_step_distinct.
  Qed.
End Edit.
